-- What was saved of some objects. ARGV: their keys.

local objects = {}
for _, key in ipairs(ARGV) do
    local saved = redis.pcall('HGET', prefix .. 'obj:' .. key, 'saved')
    if type(saved) == 'string' then
        objects[#objects + 1] = key
        objects[#objects + 1] = saved
    end
end
return objects
