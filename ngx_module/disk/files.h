/* Opening bodies to send them. Descriptors of busy files stay open and are shared. No file is sent
 * unless it looks exactly as it did when it was last known to be whole. */
#pragma once

#include "ngx_module/disk/disk.h"

typedef struct open_file {
    uint64_t file_id;
    int fd;
    unsigned users; /* the table of open files is one */
    bool was_used;  /* since the last tick */
    uint64_t reads; /* responses that could not use sendfile, since it was opened */
} open_file_t;

/* NULL, with errno, on failure. */
open_file_t *files_open(disk_t *disk, uint64_t file_id);
void files_close(open_file_t *file);

typedef enum {
    FILE_READY,
    FILE_CHECKING, /* ask again when woken */
    FILE_LOST,     /* the copy has been removed */
    FILE_UNAVAILABLE,
} file_state_t;

/* For a complete copy whose body is not in memory. A small or busy one is read into `copy->body`
 * and, if it is worth it, into the store; for any other `file` is set. */
file_state_t files_prepare(disk_t *disk, copy_t *copy, ngx_http_request_t *r, open_file_t **file);
