/* Where a container connects and sends to, and what it asks a resolver. No other content is read. */
#pragma once

#define DNS_PORT bpf_htons(53)
#define HTTPS_PORT bpf_htons(443)
/* For how many rounds a process that has asked a resolver has its reads looked at. */
#define RESOLVER_ROUNDS 50
#define MOST_MESSAGES 64
#define MOST_SOCKET_PATH 108

enum { AF_UNIX = 1, AF_INET = 2, AF_INET6 = 10, SOCK_DGRAM = 2, SOCK_BINDPORT_LOCK = 8, MSG_FASTOPEN = 0x20000000 };

bool has_resolvers;
__u8 resolvers[SLOTS];
/* A server such as nginx keeps its socket to the resolver, and asks on it long after it connected. */
__u32 resolver_sockets[SLOTS];
/* The sockets with a port of their own that have sent in this round. */
__u32 senders[SLOTS];

static __always_inline __u8 *resolver_slot(void) {
  return &resolvers[(bpf_get_current_pid_tgid() >> 32) & (SLOTS - 1)];
}

static __always_inline __u32 socket_number(__u32 descriptor) {
  return (bpf_get_current_pid_tgid() >> 32) * 65599 + descriptor;
}

static __always_inline bool is_resolver_socket(__u32 descriptor) {
  __u32 number = socket_number(descriptor);
  return resolver_sockets[number & (SLOTS - 1)] == number;
}

static __always_inline void expect_answers(void) {
  *resolver_slot() = RESOLVER_ROUNDS;
  has_resolvers = true;
}

static __always_inline struct socket *socket_at(long descriptor) {
  struct file *file = file_at(descriptor);
  return (BPF_CORE_READ(file, f_inode, i_mode) & S_IFMT) == S_IFSOCK ? BPF_CORE_READ(file, private_data) : NULL;
}

/* These three are a process's struct iovec and struct mmsghdr, and what one call or one message of it moves. */
struct buffer { __u64 bytes, length; };
struct message { __u64 address, address_length, buffers, count, unused[3]; __u32 length; };
struct transfer {
  __u64 sock, address;
  /* Over TCP, a DNS message's length may have a buffer of its own. */
  struct buffer buffers[2];
  __s32 result;
  __u16 call;
  __u8 role, is_datagram;
};

static __always_inline struct draft *begin_transfer(struct transfer *transfer) {
  struct draft *draft = transfer ? begin(AFTER_CALL, CALL, false) : NULL;
  if (!draft) return NULL;
  draft->event.call = transfer->call;
  draft->event.result = transfer->result < 0 ? transfer->result : 0;
  if (transfer->is_datagram) draft->event.flags |= IS_DATAGRAM;
  return draft;
}

/* Writes where a socket is connected to, as a struct sockaddr. */
static __always_inline void write_peer(struct event *event, struct sock *sock) {
  __u16 *address = (__u16 *)event->address;
  address[0] = BPF_CORE_READ(sock, __sk_common.skc_family);
  address[1] = BPF_CORE_READ(sock, __sk_common.skc_dport);
  if (address[0] == AF_INET) bpf_core_read(address + 2, 4, &sock->__sk_common.skc_daddr);
  else if (bpf_core_field_exists(sock->__sk_common.skc_v6_daddr)) bpf_core_read(address + 4, 16, &sock->__sk_common.skc_v6_daddr);
}

/* In place of the call that connected the socket, which a light probe does not see. */
__noinline int gather_peer(struct transfer *transfer) {
  struct draft *draft = begin_transfer(transfer);
  if (!draft) return 0;
  write_peer(&draft->event, (void *)transfer->sock);
  return gather(draft, OF_OTHERS, 0);
}

/* The IP address that a call connects, binds or sends to. */
__noinline int gather_address(struct transfer *transfer) {
  __u16 family = transfer ? number_at(transfer->address, 2) : 0;
  struct draft *draft = family == AF_INET || family == AF_INET6 ? begin_transfer(transfer) : NULL;
  if (!draft) return 0;
  bpf_probe_read_user(draft->event.address, family == AF_INET ? 8 : sizeof draft->event.address, (void *)transfer->address);
  return gather(draft, OF_OTHERS, 0);
}

/* The same for a Unix socket. Its path need not end in a zero, and so needs the address's length. */
__noinline int gather_socket_file(struct transfer *transfer, __u64 length) {
  /* An abstract name starts with a zero, and is no file. */
  struct draft *draft = transfer && length > 2 && number_at(transfer->address + 2, 1) ? begin_transfer(transfer) : NULL;
  __u64 room = length - sizeof(__u16) + 1;
  asm volatile("" : "+r"(room));
  if (!draft || room > MOST_SOCKET_PATH + 1) return 0;
  struct event *event = &draft->event;
  event->lengths[0] = write_text(draft, bpf_probe_read_user_str(draft->text, room, (void *)transfer->address + 2));
  event->lengths[1] = write_start(draft, event->lengths[0], AT_FDCWD);
  return gather(draft, transfer->result < 0 ? OF_OTHERS : OF_PATHS, 0);
}

static __always_inline void write_bytes(struct draft *draft, struct buffer *buffer, __u64 most) {
  __u64 length = buffer->length < most ? buffer->length : most;
  if (length > PATH_BYTES) length = PATH_BYTES;
  asm volatile("" : "+r"(length));
  if (length <= PATH_BYTES && !bpf_probe_read_user(end_of(draft), length, (void *)buffer->bytes)) draft->length += length;
}

/* The first 4,096 bytes hold 250 addresses. The watcher says so when a message is longer. */
__noinline int gather_dns(struct transfer *transfer, __u64 length) {
  struct draft *draft = transfer && length > 12 ? begin(AFTER_CALL, DNS, false) : NULL;
  if (!draft) return 0;
  write_bytes(draft, &transfer->buffers[0], length);
  if (draft->length == transfer->buffers[0].length) write_bytes(draft, &transfer->buffers[1], length - draft->length);
  /* A message has one question. Any other datagram is the container's own business. */
  if (transfer->is_datagram && (draft->text[4] || draft->text[5] != 1)) return 0;
  /* Without its random id, a repeated question is only counted. */
  if (transfer->is_datagram) draft->text[0] = draft->text[1] = 0;
  draft->event.lengths[0] = draft->length;
  draft->event.detail = draft->length < length;
  return gather(draft, OF_OTHERS, 0);
}

/* Records only that a ClientHello went to this address, and nothing of its content. */
__noinline int gather_tls(__u64 socket, __u64 bytes) {
  struct sock *sock = (void *)socket;
  __u8 start[6] = {};
  bpf_probe_read_user(start, sizeof start, (void *)bytes);
  struct draft *draft = start[0] == 22 && start[1] == 3 && start[5] == 1 ? begin(AFTER_CALL, TLS, false) : NULL;
  if (!draft) return 0;
  write_peer(&draft->event, sock);
  return gather(draft, OF_OTHERS, 0);
}

/* A socket with a port of its own mostly answers its clients, whose addresses would be a flood. So only the fact is told. */
__noinline int gather_own_port(__u64 sock) {
  __u32 *sender = &senders[sock >> 6 & (SLOTS - 1)];
  if (*sender == (__u32)sock) return 0;
  *sender = sock;
  struct draft *draft = begin(AFTER_CALL, OWN_PORT, false);
  return draft ? gather(draft, OF_OTHERS, 0) : 0;
}

__noinline int gather_transfer(struct transfer *transfer) {
  if (!transfer) return 0;
  struct sock *sock = (void *)transfer->sock;
  __be16 peer = BPF_CORE_READ(sock, __sk_common.skc_dport);
  if (transfer->role >= RECEIVE) return transfer->result > 0 && (!peer || peer == DNS_PORT) ? gather_dns(transfer, transfer->result) : 0;

  __u16 start[2] = {0, peer};
  if (transfer->address) bpf_probe_read_user(start, sizeof start, (void *)transfer->address);
  if (start[1] == DNS_PORT) expect_answers(), gather_dns(transfer, transfer->buffers[0].length + transfer->buffers[1].length);
  if (!transfer->is_datagram && peer == HTTPS_PORT) gather_tls(transfer->sock, transfer->buffers[0].bytes);
  if (!transfer->address && !(is_light && transfer->is_datagram && peer)) return 0;
  bool has_own_port = transfer->is_datagram && BPF_CORE_READ_BITFIELD_PROBED(sock, sk_userlocks) & SOCK_BINDPORT_LOCK;
  if (has_own_port && start[1] != DNS_PORT && transfer->result != -EPERM) return gather_own_port(transfer->sock);
  return transfer->address ? gather_address(transfer) : gather_peer(transfer);
}

static __always_inline void read_buffers(struct transfer *transfer, __u64 buffers, __u64 count) {
  __builtin_memset(transfer->buffers, 0, sizeof transfer->buffers);
  if (count > 1) bpf_probe_read_user(transfer->buffers, sizeof transfer->buffers, (void *)buffers);
  else bpf_probe_read_user(transfer->buffers, sizeof transfer->buffers[0], (void *)buffers);
}

/* `is_one_of_many`: the kernel has written the result beside the message. */
__noinline int gather_message(struct transfer *transfer, __u64 header, bool is_one_of_many) {
  if (!transfer) return 0;
  struct message message = {};
  if (is_one_of_many) bpf_probe_read_user(&message, sizeof message, (void *)header), transfer->result = message.length;
  else bpf_probe_read_user(&message, offsetof(struct message, unused), (void *)header);
  transfer->address = transfer->role < RECEIVE ? message.address : 0;
  read_buffers(transfer, message.buffers, message.count);
  return gather_transfer(transfer);
}

static __always_inline int gather_messages(struct transfer *transfer, __u64 headers, long count) {
  if (count < 0) return gather_message(transfer, headers, false);
  for (long index = 0; index < MOST_MESSAGES && index < count; index++) gather_message(transfer, headers + index * sizeof(struct message), !is_light);
  struct draft *draft = count > MOST_MESSAGES ? begin(AFTER_CALL, CALL, false) : NULL;
  return draft ? count_loss(&draft->event) : 0;
}

static __always_inline bool may_have_address(struct pt_regs *regs, int role) {
  return role == SEND_MESSAGE || role == SEND_MESSAGES || (role == SEND_TO && (argument(regs, 4) || is_resolver_socket(argument(regs, 0))));
}

static __noinline int gather_traffic(struct pt_regs *regs, long result, int role) {
  struct socket *socket = socket_at(argument(regs, 0));
  struct sock *sock = BPF_CORE_READ(socket, sk);
  struct transfer transfer = {.sock = (__u64)sock, .result = result, .call = CALL_NUMBER(regs), .role = role};
  transfer.is_datagram = BPF_CORE_READ(socket, type) == SOCK_DGRAM;
  __be16 peer = BPF_CORE_READ(sock, __sk_common.skc_dport);
  __u32 number = socket_number(argument(regs, 0)), *slot = &resolver_sockets[number & (SLOTS - 1)];
  if (*slot == number && peer != DNS_PORT) *slot = 0;

  if (role == ADDRESS) {
    if (peer == DNS_PORT) expect_answers(), *slot = number;
    transfer.address = argument(regs, 1);
    return number_at(transfer.address, 2) == AF_UNIX ? gather_socket_file(&transfer, (__u32)argument(regs, 2)) : gather_address(&transfer);
  }
  int family = BPF_CORE_READ(sock, __sk_common.skc_family);
  if (family != AF_INET && family != AF_INET6) return 0;
  bool connects = role <= SEND_MESSAGES && argument(regs, role == SEND_MESSAGE ? 2 : 3) & MSG_FASTOPEN;
  if (!transfer.is_datagram && !connects && peer != DNS_PORT && (peer != HTTPS_PORT || role >= RECEIVE)) return 0;

  if (role == SEND_MESSAGE || role == RECEIVE_MESSAGE) return gather_message(&transfer, argument(regs, 1), false);
  /* A light probe runs once for each message, and is not told which. It reads all that are to be sent, or the first that came. */
  long count = !is_light ? result : role == SEND_MESSAGES ? (long)(__u32)argument(regs, 2) : -1;
  if (role == SEND_MESSAGES || role == RECEIVE_MESSAGES) return gather_messages(&transfer, argument(regs, 1), count);
  if (role == SEND_VECTOR || role == RECEIVE_VECTOR) read_buffers(&transfer, argument(regs, 1), argument(regs, 2));
  else transfer.buffers[0] = (struct buffer){argument(regs, 1), argument(regs, 2)};
  if (role == SEND_TO) transfer.address = argument(regs, 4);
  return gather_transfer(&transfer);
}
