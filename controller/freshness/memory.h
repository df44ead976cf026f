/* Large tables are read at random, so their cost is that of cache and TLB misses. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#define CACHE_LINE_BYTES 64
#define HUGE_PAGE_BYTES  ((size_t)2 << 20)

/* For a block that has not been written to yet. Only advice: the kernel may decline. */
static inline void prefer_huge_pages(void *block, size_t bytes)
{
    if (block && bytes >= HUGE_PAGE_BYTES) {
        size_t before = (uintptr_t)block % (size_t)getpagesize();

        madvise((char *)block - before, before + bytes, MADV_HUGEPAGE);
    }
}

static inline void prefetch(const void *block, size_t bytes)
{
    for (size_t at = 0; at < bytes; at += CACHE_LINE_BYTES) {
        __builtin_prefetch((const char *)block + at);
    }
}
