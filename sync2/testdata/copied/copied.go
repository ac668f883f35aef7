// Package copied copies every primitive, for go vet to complain about.
package copied

import "github.com/weft/weft/sync2"

func copyTASLock(sync2.TASLock)       {}
func copyCASLock(sync2.CASLock)       {}
func copySpinLock(sync2.SpinLock)     {}
func copyLLSCLock(sync2.LLSCLock)     {}
func copyYieldLock(sync2.YieldLock)   {}
func copyTicketLock(sync2.TicketLock) {}
func copyMCSLock(sync2.MCSLock)       {}
func copyMutex(sync2.Mutex)           {}
func copyQueueLock(sync2.QueueLock)   {}
func copyRWMutex(sync2.RWMutex)       {}
func copyCond(sync2.Cond)             {}
func copySemaphore(sync2.Semaphore)   {}
func copyWaitGroup(sync2.WaitGroup)   {}
func copyBarrier(sync2.Barrier)       {}
func copyOnce(sync2.Once)             {}
func copyChan(sync2.Chan[int])        {}
