package core

// Test hooks, for windows that are a few instructions wide and so are set up by hand.

// Upkeep does a part of the monitor's round, for a runtime that has not been launched.
func (r *Runtime) Upkeep() { r.monitor.upkeep(1) }
