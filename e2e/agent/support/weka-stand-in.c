// Stands in for a Weka mount: a read-only FUSE view of a folder, of type fuse.wekafs, that can really hang.
// Usage: weka-stand-in SOURCE FOLDER MOUNTPOINT HANGFILE. While HANGFILE exists it takes a statfs and does not
// answer, which leaves the caller in a wait that not even SIGKILL ends, and all later callers queued behind it.
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define MAX_NODES 256
#define MAX_REPLY (1 << 17)

static int channel;
static char paths[MAX_NODES][1024], request[1 << 20], data[MAX_REPLY];
static struct fuse_in_header *const in = (struct fuse_in_header *)request;

// A negative length is a failure, with its cause in errno.
static void reply(const void *body, ssize_t length) {
  struct iovec parts[] = {{NULL, sizeof(struct fuse_out_header)}, {(void *)body, length < 0 ? 0 : length}};
  struct fuse_out_header out = {parts[0].iov_len + parts[1].iov_len, length < 0 ? -errno : 0, in->unique};
  parts[0].iov_base = &out;
  if (writev(channel, parts, 2) < 0 && errno != ENOENT) perror("reply");
}

static int describe(int node, struct fuse_attr *attr) {
  struct stat file;
  if (lstat(paths[node], &file) < 0) return 0;
  *attr = (struct fuse_attr){.ino = node, .size = file.st_size, .mode = file.st_mode, .nlink = 1};
  return 1;
}

static void lookUp(const char *name) {
  char path[2048];
  snprintf(path, sizeof path, "%s/%s", paths[in->nodeid], name);
  int node = FUSE_ROOT_ID;
  while (node < MAX_NODES - 1 && paths[node][0] && strcmp(paths[node], path)) node++;
  strncpy(paths[node], path, sizeof paths[node] - 1);
  struct fuse_entry_out entry = {.nodeid = node};
  reply(&entry, describe(node, &entry.attr) ? (ssize_t)sizeof entry : -1);
}

static void readFile(const struct fuse_read_in *range) {
  int file = open(paths[in->nodeid], O_RDONLY);
  reply(data, pread(file, data, range->size < MAX_REPLY ? range->size : MAX_REPLY, range->offset));
  close(file);
}

// One entry a call.
static void readFolder(const struct fuse_read_in *range) {
  DIR *folder = opendir(paths[in->nodeid]);
  struct dirent *next = NULL;
  for (uint64_t position = 0; position <= range->offset && (next = readdir(folder)); position++) {}
  struct fuse_dirent *entry = (struct fuse_dirent *)data;
  if (next) {
    *entry = (struct fuse_dirent){next->d_ino, range->offset + 1, strlen(next->d_name), next->d_type};
    strcpy(entry->name, next->d_name);
  }
  reply(entry, next ? FUSE_DIRENT_SIZE(entry) : 0);
  closedir(folder);
}

static void answer(void *body) {
  struct fuse_attr_out attributes = {0};
  struct fuse_init_out hello = {.major = FUSE_KERNEL_VERSION, .minor = 31, .max_write = 4096};
  switch (in->opcode) {
    case FUSE_INIT: return reply(&hello, sizeof hello);
    case FUSE_LOOKUP: return lookUp(body);
    case FUSE_GETATTR: return reply(&attributes, describe(in->nodeid, &attributes.attr) ? (ssize_t)sizeof attributes : -1);
    case FUSE_READLINK: return reply(data, readlink(paths[in->nodeid], data, sizeof data));
    case FUSE_OPEN:
    case FUSE_OPENDIR: return reply(&(struct fuse_open_out){0}, sizeof(struct fuse_open_out));
    case FUSE_READ: return readFile(body);
    case FUSE_READDIR: return readFolder(body);
    case FUSE_STATFS: return reply(&(struct fuse_statfs_out){.st.bsize = 4096}, sizeof(struct fuse_statfs_out));
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
    case FUSE_INTERRUPT: return;
    default: errno = ENOSYS; return reply(NULL, -1);
  }
}

int main(int count, char **arguments) {
  if (count != 5) return fputs("usage: weka-stand-in SOURCE FOLDER MOUNTPOINT HANGFILE\n", stderr), 2;
  strncpy(paths[FUSE_ROOT_ID], arguments[2], sizeof paths[0] - 1);
  channel = open("/dev/fuse", O_RDWR);
  char options[128];
  sprintf(options, "fd=%d,rootmode=40000,user_id=0,group_id=0,allow_other,default_permissions", channel);
  if (mount(arguments[1], arguments[3], "fuse.wekafs", 0, options) < 0) return perror("mount"), 1;
  puts("mounted");
  fflush(stdout);
  for (;;) {
    if (read(channel, request, sizeof request) < 0) {
      if (errno == ENODEV) return 0;
      continue;
    }
    while (in->opcode == FUSE_STATFS && access(arguments[4], F_OK) == 0) usleep(10000);
    answer(in + 1);
  }
}
