package gort

import (
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Two threads that each store a flag and then load the other's need a fence in between. Where one side
// runs millions of times for each run of the other, the frequent side uses StoreRelease and an atomic
// load, which on amd64 are plain moves, and the rare side pays for both with HeavyFence. arm64 orders that
// pair itself, but qemu on an amd64 host does not, so the fence is made there too.

const (
	membarrierPrivateExpedited         = 1 << 3
	membarrierRegisterPrivateExpedited = 1 << 4
)

var (
	registered = sync.OnceValue(func() bool {
		_, _, errno := unix.Syscall(unix.SYS_MEMBARRIER, membarrierRegisterPrivateExpedited, 0, 0)
		return errno == 0
	})
	refused atomic.Bool // since then: the process may have entered a sandbox
)

// LightFenceSuffices reports whether that scheme works here. If not, the frequent side needs an atomic
// read-modify-write of its own. It may turn false at any HeavyFence.
func LightFenceSuffices() bool { return !refused.Load() && registered() }

// RefuseMembarrier acts as a sandbox would. It is for tests under an emulator, which has no seccomp.
func RefuseMembarrier() { refused.Store(true) }

// HeavyFence makes every running goroutine execute a memory fence. Without membarrier it is very slow.
func HeavyFence() {
	if LightFenceSuffices() {
		if _, _, errno := unix.RawSyscall(unix.SYS_MEMBARRIER, membarrierPrivateExpedited, 0, 0); errno == 0 {
			return
		}
		refused.Store(true)
	}
	runtime.ReadMemStats(new(runtime.MemStats)) // which stops the world
}
