package fence

import (
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Commands of membarrier(2).
const (
	membarrierPrivateExpedited         = 1 << 3
	membarrierRegisterPrivateExpedited = 1 << 4
)

var (
	registered = sync.OnceValue(func() bool {
		_, _, errno := unix.Syscall(unix.SYS_MEMBARRIER, membarrierRegisterPrivateExpedited, 0, 0)
		return errno == 0
	})
	refused atomic.Bool // a call has failed after all, as it does once the process has entered a sandbox
)

// LightSuffices reports whether Heavy is cheap enough for the frequent side to go without a fence. If not, that side
// should make an atomic read-modify-write of its own. The answer may turn false at any call of Heavy.
func LightSuffices() bool { return !refused.Load() && registered() }

// RefuseMembarrier acts as a sandbox would. It is for tests under an emulator, which has no seccomp.
func RefuseMembarrier() { refused.Store(true) }

// Heavy makes every running goroutine execute a memory fence. Without membarrier it is very slow.
func Heavy() {
	if LightSuffices() {
		if _, _, errno := unix.RawSyscall(unix.SYS_MEMBARRIER, membarrierPrivateExpedited, 0, 0); errno == 0 {
			return
		}
		refused.Store(true)
	}
	runtime.ReadMemStats(new(runtime.MemStats)) // which stops the world
}
