-- Lets a standby take over at once. ARGV: the controller's identity.

if fleet.leader == ARGV[1] then
    set {leader_until = 0}
end
return 1
