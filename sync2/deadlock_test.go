package sync2_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

func TestDeadlockReportFollowsEveryOwner(t *testing.T) {
	// Each has the caller hold something while it joins a thread that wants it.
	for operation, deadlock := range map[string]func(join func(func())){
		"QueueLock.Lock": func(join func(func())) { l := new(sync2.QueueLock); l.Lock(); join(l.Lock) },
		"RWMutex.Lock":   func(join func(func())) { m := new(sync2.RWMutex); m.Lock(); join(m.Lock) },
		"RWMutex.RLock":  func(join func(func())) { m := new(sync2.RWMutex); m.Lock(); join(m.RLock) },
		"Once.Do": func(join func(func())) {
			var once sync2.Once
			once.Do(func() { join(func() { once.Do(func() {}) }) })
		},
	} {
		t.Run(operation, func(t *testing.T) {
			err := rig.Try(t, oneCPU, func() {
				deadlock(func(f func()) { _ = uthread.Go(f).Join() })
			})
			require.ErrorIs(t, err, uthread.ErrDeadlock)
			assert.ErrorContains(t, err, "a cycle")
			assert.ErrorContains(t, err, "waits in "+operation+` for a lock held by thread 1 "main"`)
		})
	}
}

func TestDeadlockReportBlamesNoFormerWriter(t *testing.T) {
	err := rig.Try(t, simulated, func() {
		var m sync2.RWMutex
		m.Lock()
		uthread.Go(m.RLock) // anyone could undo this
		writer := uthread.Go(m.Lock)
		uthread.Sleep(time.Second)
		m.Unlock()
		_ = writer.Join()
	})
	require.ErrorContains(t, err, "every thread is blocked")
	assert.NotContains(t, err.Error(), "held by")
}
