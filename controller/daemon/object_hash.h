/* An object's hash in Redis, as one MessagePack sequence of names and values. A script unpacks that
 * straight into HSET, so only this file knows the fields. docs/redis-keys.md lists them. */
#pragma once

#include "controller/daemon/state.h"

#define OBJECT_HASH_MAX (16 * 1024)

void object_hash_pack(const daemon_t *daemon, const object_view_t *view, buffer_t *out);
