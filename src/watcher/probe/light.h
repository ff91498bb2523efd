/* The hooks by which a light probe sees destinations and lookups. None of them runs for a call that is not on a socket. */
#pragma once

enum { TCP_SYN_SENT = 2 };

/* The call that is under way has sent or received, and its arguments still say what. */
static __always_inline int gather_current(long result) {
  struct pt_regs *regs = (void *)bpf_task_pt_regs(bpf_get_current_task_btf());
  __u64 number = CALL_NUMBER(regs);
  if (number >= MOST_CALLS) return 0;
  int role = calls[number].role;
  return role > ADDRESS ? gather_traffic(regs, result, role) : 0;
}

static __always_inline bool expects_answers(void) {
  return has_resolvers && *resolver_slot();
}

SEC("?tp_btf/inet_sock_set_state")
int on_connect(__u64 *context) {
  if ((int)context[2] != TCP_SYN_SENT) return 0;
  struct pt_regs *regs = (void *)bpf_task_pt_regs(bpf_get_current_task_btf());
  struct transfer transfer = {.result = -EINPROGRESS, .call = CALL_NUMBER(regs)};
  bpf_probe_read_kernel(&transfer.sock, sizeof transfer.sock, context);
  return gather_peer(&transfer);
}

/* Linux 6.3 has these two. They run for every socket, so a server's usual traffic leaves at once. */
SEC("?tp_btf/sock_send_length")
int after_send(__u64 *context) {
  struct sock *sock = (void *)context[0];
  __be16 peer = sock->__sk_common.skc_dport;
  bool matters = sock->sk_type == SOCK_DGRAM || peer == DNS_PORT || (peer == HTTPS_PORT && expects_answers());
  return matters ? gather_current((int)context[1]) : 0;
}

SEC("?tp_btf/sock_recv_length")
int after_receive(__u64 *context) { return expects_answers() ? gather_current((int)context[1]) : 0; }

/* On an older kernel, the loader attaches these to the functions that send and receive UDP. */
SEC("?kretprobe")
int after_udp_send(struct pt_regs *regs) { return gather_current((int)RESULT(regs)); }

SEC("?kretprobe")
int after_udp_receive(struct pt_regs *regs) { return expects_answers() ? gather_current((int)RESULT(regs)) : 0; }
