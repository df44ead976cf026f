-- Adds a batch of orders. ARGV: the term, the batch.

if deposed() then
    return DEPOSED
end
append('orders', ARGV[2])
return head_of('orders')
