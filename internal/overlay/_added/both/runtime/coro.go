package runtime

// The goroutine of an iter.Pull is a thread too. Whoever is not running waits to receive from the coro's weftTurn.

func weftNewCoro(c *coro) bool {
	if !weftMayPull() {
		getg().m.weftCoros++
		return false
	}
	c.weftTurn = make(chan struct{})
	weftSpawn(c.weftRun)
	return true
}

func (c *coro) weftRun() {
	<-c.weftTurn
	defer c.weftPass()
	c.f(c)
}

func (c *coro) weftPass() { c.weftTurn <- struct{}{} }

func weftCoroSwitch(c *coro) bool {
	if c.weftTurn == nil {
		return false
	}
	c.weftPass()
	<-c.weftTurn
	return true
}
