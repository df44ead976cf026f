-- What the last leader saved about the namespace as a whole.

return {redis.call('HGETALL', prefix .. 'saved'), redis.call('HGETALL', prefix .. 'stats')}
