"""Leaders and followers: a follower makes its best reply, not just a stationary one."""
