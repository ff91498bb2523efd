/* What the kernel's part of the probe and its loader share. */
#pragma once

#define MOST_CALLS 512
#define MOST_DEPTH 12
#define TEXT 256
#define RESOLVER_SLOTS 1024

enum kind { CALL, CAPABILITY, EXEC, DNS, TLS, OUT_OF_MEMORY };

/* How to read a system call. Any call is gathered when it is denied. src/watcher/calls.ts gives each its role. */
enum role { DENIED_ONLY, ALWAYS, OPEN, FORK, ADDRESS, SEND_TO, SEND_MESSAGE, SEND, RECEIVE, RECEIVE_MESSAGE };

struct call {
  __u8 role;
  /* Which argument is a path, and which a descriptor that it starts at or that stands for it. -1 for none. */
  __s8 path, descriptor;
  /* A bit for each argument that tells two calls apart. */
  __u8 numbers;
};

enum flag { IS_32_BIT = 1, IS_DATAGRAM = 2, IS_ANY_IN_FOLDER = 4, HAS_PLACE = 8 };

/* One thing that a container did, and how often since the loader last took it. */
struct event {
  /* All from here to "path" tells two events apart. */
  __u64 cgroup;
  char program[16];
  __u32 uid;
  __s32 result;
  __u16 kind, call;
  /* A capability's number, a program's mode, or a DNS message's length. */
  __u16 detail, flags;
  /* The start of a struct sockaddr. */
  __u8 address[24];
  /* A place in the container, as its names from last to first, each ended by a zero. A DNS message fills both texts. */
  char place[TEXT];
  char path[TEXT];

  __u64 args[4];
  __u64 time;
  __u32 count, pid, gid, owner;
};

struct container {
  __u32 is_ignored, round;
  /* The events that it has added in this round. Denials have a share of their own. */
  __u32 added[2];
  __u64 lost;
};

/* A cgroup that has not been seen before, as its names from last to first. */
struct arrival {
  __u64 cgroup, is_whole;
  char names[MOST_DEPTH][160];
};
