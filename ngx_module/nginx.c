#include "ngx_module/nginx.h"

bool pool_keep(ngx_pool_t *pool, text_t *text)
{
    char *copy = ngx_pnalloc(pool, text->len + 1);

    if (!copy) {
        return false;
    }
    if (text->len) {
        memcpy(copy, text->data, text->len);
    }
    copy[text->len] = '\0';
    text->data = copy;
    return true;
}

bool pool_keep_string(ngx_pool_t *pool, ngx_str_t *string)
{
    text_t text = text_from(*string);
    bool kept = pool_keep(pool, &text);

    *string = string_from(text);
    return kept;
}

bool pool_make_fields(ngx_pool_t *pool, size_t count, fields_t *fields)
{
    *fields = (fields_t){.items = ngx_palloc(pool, (count + 1) * sizeof(field_t))};
    return fields->items != NULL;
}

bool pool_keep_fields(ngx_pool_t *pool, fields_t *fields)
{
    fields_t given = *fields;

    if (!pool_make_fields(pool, given.count, fields)) {
        return false;
    }
    for (size_t i = 0; i < given.count; i++) {
        field_t field = given.items[i];

        if (!pool_keep(pool, &field.name) || !pool_keep(pool, &field.value)) {
            return false;
        }
        fields_put(fields, field);
    }
    return true;
}

void *pool_allocate(void *pool, size_t size)
{
    return ngx_pnalloc(pool, size);
}

void *pool_find(const ngx_pool_t *pool, ngx_pool_cleanup_pt handler)
{
    for (const ngx_pool_cleanup_t *cleanup = pool->cleanup; cleanup; cleanup = cleanup->next) {
        if (cleanup->handler == handler) {
            return cleanup->data;
        }
    }
    return NULL;
}

size_t headers_count(const ngx_list_t *list)
{
    size_t count = 0;

    for (const ngx_list_part_t *part = &list->part; part; part = part->next) {
        count += part->nelts;
    }
    return count;
}

ngx_table_elt_t *headers_add(ngx_list_t *list, text_t name, text_t value)
{
    ngx_table_elt_t *header = ngx_list_push(list);

    if (header) {
        *header =
            (ngx_table_elt_t){.hash = 1, .key = string_from(name), .value = string_from(value)};
    }
    return header;
}

ngx_table_elt_t *headers_add_parsed(ngx_list_t *list, text_t name, text_t value)
{
    u_char *lower = ngx_pnalloc(list->pool, name.len);
    ngx_table_elt_t *header = lower ? headers_add(list, name, value) : NULL;

    if (header) {
        header->lowcase_key = lower;
        header->hash = ngx_hash_strlow(lower, header->key.data, name.len);
    }
    return header;
}

void event_cancel(ngx_event_t *event)
{
    if (event->timer_set) {
        ngx_del_timer(event);
    }
    if (event->posted) {
        ngx_delete_posted_event(event);
    }
}

bool signal_watch(int fd, ngx_event_handler_pt handler, void *data)
{
    ngx_connection_t *c = ngx_get_connection(fd, ngx_cycle->log);

    if (!c) {
        return false;
    }
    c->data = data;
    c->read->handler = handler;
    c->read->log = c->write->log = c->log;
    c->read->channel = c->write->channel = 1; /* or nginx reports it as a leak at exit */
    return ngx_add_event(c->read, NGX_READ_EVENT, NGX_CLEAR_EVENT) == NGX_OK;
}
