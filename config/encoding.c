#include "config/encoding.h"

#include <iconv.h>
#include <stdlib.h>

const char *encoding_if_wide(text_t start)
{
    if (text_starts(start, TEXT("\xff\xfe\0\0"))) {
        return "UTF-32LE";
    }
    if (text_starts(start, TEXT("\0\0\xfe\xff"))) {
        return "UTF-32BE";
    }
    /* Without a mark, a first character in ASCII gives the byte order away. */
    bool pair = start.len >= 2;
    if (text_starts(start, TEXT("\xff\xfe")) || (pair && start.data[0] && !start.data[1])) {
        return "UTF-16LE";
    }
    if (text_starts(start, TEXT("\xfe\xff")) || (pair && !start.data[0] && start.data[1])) {
        return "UTF-16BE";
    }
    return NULL;
}

/* Narrow text goes through iconv as well, which finds the bytes that are not UTF-8. */
static bool convert(text_t bytes, buffer_t *out)
{
    const char *wide = encoding_if_wide(bytes);
    iconv_t converter = iconv_open("UTF-8", wide ? wide : "UTF-8");

    if (converter == (iconv_t)-1) {
        return false;
    }
    while (bytes.len) {
        char *from = (char *)bytes.data, *to = out->data + out->len;
        size_t left = bytes.len, room = out->capacity - out->len;

        iconv(converter, &from, &left, &to, &room);
        out->len = out->capacity - room;
        bytes = text_skip(bytes, bytes.len - left);
        if (left && wide) {
            break;
        }
        if (left) {
            buffer_add(out, TEXT(UNREADABLE_MARK));
            bytes = text_skip(bytes, 1);
        }
    }
    iconv_close(converter);
    return bytes.len == 0;
}

char *encoding_to_utf8(text_t bytes, size_t *len)
{
    size_t capacity = bytes.len * strlen(UNREADABLE_MARK) + 1;
    buffer_t out = {.data = malloc(capacity), .capacity = capacity};

    if (!out.data || !convert(bytes, &out)) {
        free(out.data);
        return NULL;
    }
    text_t text = buffer_text(&out);
    if (text_starts(text, TEXT(BYTE_ORDER_MARK))) {
        text = text_skip(text, strlen(BYTE_ORDER_MARK));
        memmove(out.data, text.data, text.len);
    }
    *len = text.len;
    return out.data;
}
