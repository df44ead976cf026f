#include "core/disk/io.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

bool write_all(int fd, text_t bytes)
{
    return write_at(fd, bytes, -1);
}

bool write_at(int fd, text_t bytes, int64_t offset)
{
    for (size_t done = 0; done < bytes.len;) {
        text_t rest = text_skip(bytes, done);
        ssize_t count = offset < 0 ? write(fd, rest.data, rest.len)
                                   : pwrite(fd, rest.data, rest.len, offset + (off_t)done);

        if (count < 0 && errno != EINTR) {
            return false;
        }
        done += count > 0 ? (size_t)count : 0;
    }
    return true;
}

bool write_both_at(int fd, text_t first, text_t second, int64_t offset)
{
    struct iovec both[] = {{(void *)first.data, first.len}, {(void *)second.data, second.len}};
    ssize_t count = pwritev(fd, both, COUNT_OF(both), offset);

    if (count < 0 && errno != EINTR) {
        return false;
    }

    size_t done = count > 0 ? (size_t)count : 0, of_first = text_head(first, done).len;
    return write_at(fd, text_skip(first, done), offset + (int64_t)of_first) &&
           write_at(fd, text_skip(second, done - of_first),
                    offset + (int64_t)(first.len + done - of_first));
}

bool read_at(int fd, void *bytes, size_t count, int64_t offset)
{
    for (size_t done = 0; done < count;) {
        ssize_t got = pread(fd, (char *)bytes + done, count - done, offset + (off_t)done);

        if (got == 0) {
            errno = ENODATA;
        }
        if (got == 0 || (got < 0 && errno != EINTR)) {
            return false;
        }
        done += got > 0 ? (size_t)got : 0;
    }
    return true;
}

text_t read_file(int directory, const char *name, size_t limit)
{
    int fd = openat(directory, name, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    struct stat status;
    char *data = NULL;

    if (fd < 0) {
        return (text_t){0};
    }
    if (fstat(fd, &status) == 0 && (size_t)status.st_size <= limit) {
        data = malloc((size_t)status.st_size + 1);
    }
    if (data && !read_at(fd, data, (size_t)status.st_size, 0)) {
        free(data);
        data = NULL;
    }
    close_quietly(fd);
    return (text_t){data, data ? (size_t)status.st_size : 0};
}

void close_quietly(int fd)
{
    int cause = errno;

    if (fd >= 0) {
        close(fd);
    }
    errno = cause;
}
