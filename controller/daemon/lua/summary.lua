-- The keys that describe the whole. ARGV: the term; then lists of: scores and members for each top
-- list, fields of `clusters`, and fields to set in `settings` and in `saved`.

if deposed() then
    return DEPOSED
end

local next_list = lists_from(2)

local function fill(command, name)
    local list = next_list()
    if #list > 0 then
        redis.call(command, prefix .. name, unpack(list))
    end
end

redis.call('DEL', prefix .. 'top:requests', prefix .. 'top:changes', prefix .. 'clusters')
fill('ZADD', 'top:requests')
fill('ZADD', 'top:changes')
fill('HSET', 'clusters')
fill('HSET', 'settings')
fill('HSET', 'saved')
return 1
