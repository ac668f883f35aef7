package rig

import (
	"sync/atomic"
	_ "unsafe" // for go:linkname
)

//go:linkname registerPoolCleanup sync.runtime_registerPoolCleanup
func registerPoolCleanup(func())

var poolCleanups atomic.Int64

// TakePoolCleanup does what some libraries do: it replaces the function that runs as each collection starts.
func TakePoolCleanup() { registerPoolCleanup(func() { poolCleanups.Add(1) }) }

// PoolCleanups returns how often that replacement has run.
func PoolCleanups() int64 { return poolCleanups.Load() }
