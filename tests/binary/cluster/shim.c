/* Preloaded into each member of a test cluster, so that a test can fail its disk and its resolver.
 *
 * SHIM_SOURCE is the loopback address that its connections come from, which tells the proxies who
 * calls. SHIM_FOLDER has the switches, which are files:
 *
 *   full     every write to a file fails with ENOSPC; if it has a path, only while that exists
 *   hold     a sync of any path that contains this file's text waits, and makes the file `held`
 *   pause    a line of the log that contains this file's text waits likewise
 *   resolve  names that end in ".test" resolve to 127.0.0.1; without it they do not resolve
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int open_switch(const char *name, int flags) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/%s", getenv("SHIM_FOLDER"), name);
  return open(path, flags, 0600);
}

static int is_on(const char *name) {
  int file = open_switch(name, O_RDONLY);
  return file >= 0 && close(file) == 0;
}

static int is_disk_full(void) {
  char path[PATH_MAX] = {0};
  int full = open_switch("full", O_RDONLY);
  if (full < 0) return 0;
  ssize_t length = read(full, path, sizeof path - 1);
  close(full);
  return length <= 0 || access(path, F_OK) == 0;
}

static int is_full(int file) {
  struct stat status;
  int full = file > STDERR_FILENO && fstat(file, &status) == 0 && S_ISREG(status.st_mode) && is_disk_full();
  if (full) errno = ENOSPC;
  return full;
}

static int is_held(int file) {
  char part[64] = {0}, link[64], path[PATH_MAX] = {0};
  int hold = open_switch("hold", O_RDONLY);
  if (hold < 0) return 0;
  ssize_t length = read(hold, part, sizeof part - 1);
  close(hold);
  snprintf(link, sizeof link, "/proc/self/fd/%d", file);
  return length > 0 && readlink(link, path, sizeof path - 1) > 0 && strstr(path, part);
}

static void wait_while_held(int file) {
  while (is_held(file)) {
    close(open_switch("held", O_CREAT | O_WRONLY));
    usleep(10000);
  }
}

static int is_paused(const void *line, size_t count) {
  char part[64];
  int pause = open_switch("pause", O_RDONLY);
  if (pause < 0) return 0;
  ssize_t length = read(pause, part, sizeof part);
  close(pause);
  return length > 0 && memmem(line, count, part, length);
}

ssize_t write(int file, const void *bytes, size_t count) {
  while (file == STDERR_FILENO && is_paused(bytes, count)) {
    close(open_switch("held", O_CREAT | O_WRONLY));
    usleep(10000);
  }
  return is_full(file) ? -1 : REAL(write)(file, bytes, count);
}

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t offset) {
  return is_full(file) ? -1 : REAL(pwrite64)(file, bytes, count, offset);
}

ssize_t pwrite(int file, const void *bytes, size_t count, off_t offset) {
  return pwrite64(file, bytes, count, offset);
}

int fsync(int file) {
  wait_while_held(file);
  return REAL(fsync)(file);
}

int fdatasync(int file) {
  wait_while_held(file);
  return REAL(fdatasync)(file);
}

int connect(int socket, __CONST_SOCKADDR_ARG to, socklen_t length) {
  struct sockaddr_in source = {.sin_family = AF_INET};
  /* The port is chosen by the connect, so that none is used up for all destinations. */
  int on = 1;
  setsockopt(socket, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &on, sizeof on);
  inet_pton(AF_INET, getenv("SHIM_SOURCE"), &source.sin_addr);
  if (bind(socket, &source, sizeof source) != 0) return -1;
  return REAL(connect)(socket, to, length);
}

/* RocksDB writes the host's name into its files, and the fixtures are to name no real one. */
int gethostname(char *name, size_t length) {
  snprintf(name, length, "test");
  return 0;
}

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found) {
  const char *last_label = name ? strrchr(name, '.') : NULL;
  if (last_label && strcmp(last_label, ".test") == 0) {
    if (!is_on("resolve")) return EAI_NONAME;
    name = "127.0.0.1";
  }
  return REAL(getaddrinfo)(name, service, hints, found);
}
