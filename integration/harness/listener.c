/* A seccomp listener: prints the container process state that the runtime sends, then answers each call with EXDEV. */
#include <errno.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>

int main(int argc, char **argv) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  static char state[65536];
  char control[CMSG_SPACE(sizeof(int))];
  struct iovec span = {state, sizeof state - 1};
  struct msghdr message = {.msg_iov = &span, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
  int server = socket(AF_UNIX, SOCK_STREAM, 0), notifications;

  strncpy(address.sun_path, argv[argc - 1], sizeof address.sun_path - 1);
  if (bind(server, (void *)&address, sizeof address) || listen(server, 1)) return perror("listen"), 1;
  if (recvmsg(accept(server, 0, 0), &message, 0) <= 0) return perror("recvmsg"), 1;
  memcpy(&notifications, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof notifications);
  puts(state);
  fflush(stdout);

  struct seccomp_notif call = {0};
  if (ioctl(notifications, SECCOMP_IOCTL_NOTIF_RECV, &call)) return perror("receive"), 1;
  struct seccomp_notif_resp answer = {.id = call.id, .error = -EXDEV};
  return ioctl(notifications, SECCOMP_IOCTL_NOTIF_SEND, &answer);
}
