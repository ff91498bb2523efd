/* What the kernel's part of the probe and its loader share. */
#pragma once

#define MOST_CALLS 512
#define MOST_DEPTH 12
#define PATH_BYTES 4096
#define TEXTS 4
#define SLOTS 1024

enum kind { CALL, CAPABILITY, EXEC, LIBRARY, DNS, TLS, OWN_PORT, OUT_OF_MEMORY };

/* How to read a system call. Any call is gathered when it is denied. src/watcher/calls.ts gives each its role. */
enum role {
  DENIED_ONLY, ALWAYS, OPEN, OPEN_HOW, SYMLINK, FORK, MAP_FILE, PROTECT, CONTROL, ADDRESS,
  SEND_TO, SEND_MESSAGE, SEND_MESSAGES, SEND, SEND_VECTOR, RECEIVE, RECEIVE_VECTOR, RECEIVE_MESSAGE, RECEIVE_MESSAGES,
};

struct call {
  __u8 role;
  /* Which argument is a path, and which a descriptor that it starts at or that stands for it. -1 for none. */
  __s8 path, descriptor;
  /* The same for what is renamed or linked to. */
  __s8 source, source_descriptor;
  /* A bit for each argument that tells two calls apart. */
  __u8 numbers;
  /* Unless the mask is 0, a call that worked is gathered only if this argument has one of its bits. */
  __u8 masked;
  __u32 mask;
};

enum flag { IS_32_BIT = 1, IS_DATAGRAM = 2, IS_ANY_IN_FOLDER = 4, IS_CREATED = 8, IS_CHROOTED = 16, IS_OPENED = 32 };

/* In place of a text's length. A pipe or a socket is nowhere, and a path that is too long is unread. */
enum { NOWHERE = 0xffff, IN_MEMORY = 0xfffe, UNREAD = 0xfffd };

/* One thing that a container did. Its texts follow it, and repeats of it are counted under its key. */
struct event {
  __u64 key;
  __u64 args[5];
  __u32 pid, gid, owner, unused;

  /* All from here on tells two events apart. */
  __u64 cgroup;
  char program[16];
  /* The parent's program, and the first ancestor in the container. Only a program or a library has them in its key. */
  char parent[16];
  __u32 uid;
  __s32 result;
  __u16 kind, call;
  /* A capability's number, or a file's mode. */
  __u16 detail, flags;
  /* For a path, how many links the container had made by then. */
  __u32 links, ancestor;
  /* The start of a struct sockaddr. */
  __u8 address[24];
  /* A path as it was given and the place that it starts at, and then the same for a second path. A place is its names from
   * last to first, each ended by a zero. A DNS message is the only text of its event. */
  __u16 lengths[TEXTS];
};

/* Each sort has a share of its own, so that a flood of paths or programs hides neither a denial nor a capability. */
enum share { OF_PATHS, OF_PROGRAMS, OF_OTHERS, SHARES };

struct container {
  __u32 is_ignored, round, links;
  /* How much of each share it has used in this round. */
  __u32 used[SHARES];
  __u64 lost;
};

/* A cgroup that has not been seen before, as its names from last to first. */
struct arrival {
  __u64 cgroup, is_whole;
  char names[MOST_DEPTH][160];
};
