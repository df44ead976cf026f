-- Adds a batch of records. ARGV: the batch.
--
-- An entry's number is the count of bytes added in this epoch up to its end. Trimming by ID then
-- caps the stream in bytes, and the reader can tell how much it has missed.

local ENTRY_OVERHEAD = 32
local cap = tonumber(fleet.records_cap) or 64 * 1024 * 1024
local size = #ARGV[1] + ENTRY_OVERHEAD

local function add(call)
    local epoch, ends_at = get('epoch'), get('records') + size
    local oldest = ends_at > cap and entry_id(epoch, ends_at - cap) or '0'
    local added = call('XADD', prefix .. 'records', 'MINID', oldest, entry_id(epoch, ends_at),
        'data', ARGV[1])
    if type(added) == 'string' then
        set {records = ends_at}
        return true
    end
end

if not add(redis.pcall) then
    -- Something other than this script has written to the stream.
    begin_epoch(0)
    add(redis.call)
end
return 1
