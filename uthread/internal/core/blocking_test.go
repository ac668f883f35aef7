package core_test

import (
	"bytes"
	"context"
	"io"
	"iter"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// In each case the first function cannot return until the second has run, on the same CPU.
func TestBlockingInGoLetsOtherThreadsRun(t *testing.T) {
	cases := map[string]func(t *testing.T) (block, release func()){
		"channel": func(*testing.T) (func(), func()) {
			c := make(chan int)
			return func() { <-c }, func() { c <- 1 }
		},
		"mutex": func(*testing.T) (func(), func()) {
			mu := new(sync.Mutex)
			mu.Lock()
			return mu.Lock, mu.Unlock
		},
		"sleep": func(*testing.T) (func(), func()) {
			var done atomic.Bool
			return func() {
				for !done.Load() {
					time.Sleep(5 * time.Millisecond)
				}
			}, func() { done.Store(true) }
		},
		"pipe": func(t *testing.T) (func(), func()) {
			r, w, err := os.Pipe()
			require.NoError(t, err)
			return func() {
					defer r.Close()
					text, _ := io.ReadAll(r)
					require.Contains(t, string(text), "msg=logged")
				}, func() {
					defer w.Close()
					slog.New(slog.NewTextHandler(w, nil)).Info("logged")
				}
		},
		"file": func(t *testing.T) (func(), func()) {
			fifo := filepath.Join(t.TempDir(), "fifo")
			require.NoError(t, unix.Mkfifo(fifo, 0o600))
			return func() {
				text, _ := os.ReadFile(fifo)
				require.Equal(t, "text", string(text))
			}, func() { require.NoError(t, os.WriteFile(fifo, []byte("text"), 0)) }
		},
		"exec": func(t *testing.T) (func(), func()) {
			cmd := exec.Command("cat")
			in, err := cmd.StdinPipe()
			require.NoError(t, err)
			return func() { require.NoError(t, cmd.Run()) }, func() { require.NoError(t, in.Close()) }
		},
		"http": func(t *testing.T) (func(), func()) {
			server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "served") }))
			return func() {
				defer server.Config.Close()
				response, err := http.Get("http://" + server.Listener.Addr().String())
				require.NoError(t, err)
				defer response.Body.Close()
				text, _ := io.ReadAll(response.Body)
				require.Equal(t, "served", string(text))
			}, func() { require.ErrorIs(t, server.Config.Serve(server.Listener), http.ErrServerClosed) }
		},
	}
	for name, prepare := range cases {
		for _, cfg := range []uthread.Config{rig.OneCPU, rig.ShortSlices, {CPUs: 1, Policy: policy.FIFO()}} {
			t.Run(name, func(t *testing.T) {
				block, release := prepare(t)
				rig.Run(t, cfg, func() {
					guard := timer.Mask()
					releaser := uthread.Go(release)
					guard.Restore()
					block()
					require.NoError(t, releaser.Join())
				})
			})
		}
	}
}

func TestBlockingGivesUpTheCPUEvenWhenMasked(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		defer timer.Mask().Restore()
		self := uthread.Self()
		for range 100 {
			state := make(chan uthread.State, 1)
			uthread.Go(func() { state <- self.State() })
			uthread.Blocking(func() { require.Equal(t, uthread.Blocked, <-state) })
			require.Equal(t, uthread.Running, self.State())
		}
		require.Panics(t, func() { uthread.Blocking(func() { panic("inside") }) })
		require.True(t, timer.Masked())
		require.LessOrEqual(t, rig.Stats().Carriers, 8, "spares are reused")
	})
}

func TestSharedGoLockMakesNoConvoy(t *testing.T) {
	var mu sync.Mutex
	var lines bytes.Buffer
	logger := log.New(&lines, "", 0)
	counter := 0
	for name, use := range map[string]func(){
		"logger": func() { logger.Print("x") },
		"mutex": func() {
			mu.Lock()
			increment(&counter)
			mu.Unlock()
		},
	} {
		t.Run(name, func(t *testing.T) {
			threads, rounds := rig.Scale(10_000), 200
			if rig.Emulated() { // a turn at the lock then takes so long that those behind it are rightly handed off
				rounds = 10
			}
			var peak atomic.Int64
			rig.Run(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond}, func() {
				rig.Team(t, threads, func(int) {
					for range rounds {
						use()
					}
					if n := int64(rig.Stats().Carriers); n > peak.Load() {
						peak.Store(n)
					}
				})
				t.Logf("at most %d carriers; %+v", peak.Load(), rig.Stats())
			})
			assert.Equal(t, threads*rounds, counter+lines.Len()/2)
			assert.LessOrEqual(t, peak.Load(), int64(48))
			counter = 0
			lines.Reset()
		})
	}
}

func TestCarrierLimitIsAClearError(t *testing.T) {
	never := make(chan int)
	defer close(never)
	err := rig.Try(t, uthread.Config{CPUs: 1, MaxSpares: 3}, func() {
		for range 10 {
			uthread.Go(func() { <-never })
		}
	})
	require.ErrorIs(t, err, uthread.ErrCarrierLimit)
	require.ErrorContains(t, err, "Config.MaxSpares allows 3")
}

func TestIdleSparesRetire(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		var all sync.WaitGroup
		all.Add(20)
		rig.Team(t, 20, func(int) {
			all.Done()
			uthread.Blocking(all.Wait)
		})
		require.Greater(t, rig.Stats().Carriers, 10)
		rig.Await(t, "the spares retire", func() bool { return rig.Stats().Carriers == 1 })
	})
}

func TestMaskedSectionsExcludeEachOtherAcrossHandOffs(t *testing.T) {
	rig.Run(t, rig.ShortSlices, func() {
		var inside atomic.Int32
		rig.Team(t, 8, func(int) {
			for rig.Stats().HandOffs < 100 {
				time.Sleep(2 * time.Millisecond) // it comes back without a CPU
				guard := timer.Mask()
				require.EqualValues(t, 1, inside.Add(1))
				time.Sleep(time.Millisecond)
				inside.Add(-1)
				guard.Restore()
			}
		})
	})
}

func TestUnblockedThreadQueuesForACPU(t *testing.T) {
	unblockedThreadQueues(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // the monitor then never sees it running
	unblockedThreadQueues(t)
}

func unblockedThreadQueues(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		wake := make(chan int)
		stray := uthread.Go(func() {
			<-wake
			rig.SpinForEver()
		}, uthread.Daemon())
		rig.Await(t, "it is handed off", func() bool { return stray.State() == uthread.Blocked })
		uthread.Sleep(40 * time.Millisecond) // long enough for its own timer to give up
		close(wake)
		for stray.State() != uthread.Runnable {
			runtime.Gosched()
		}
		require.Positive(t, rig.Stats().Signals)
	})
}

func TestMaskedThreadStuckOnAGoLockIsDiagnosed(t *testing.T) {
	var mu sync.Mutex
	warnings := make(chan error, 1)
	err := rig.Try(t, uthread.Config{CPUs: 1, Warn: func(err error) { warnings <- err }}, func() {
		mu.Lock()
		defer mu.Unlock()
		uthread.Go(func() {
			defer timer.Mask().Restore()
			mu.Lock()
			defer mu.Unlock()
		}, uthread.WithName("careless"))
		for {
			uthread.Yield()
		}
	})
	mu.Unlock()
	for _, err := range []error{<-warnings, err} {
		require.ErrorContains(t, err, `"careless" has been blocked in sync.Mutex.Lock`)
		require.ErrorContains(t, err, "blocking_test.go")
	}
}

func TestLockOSThreadGivesAThreadItsOwn(t *testing.T) {
	for _, cfg := range append(rig.Configs(), uthread.Config{Policy: policy.Priority()}, uthread.Config{Virtual: true}) {
		owners := make([]atomic.Bool, 1<<16) // by thread ID
		rig.Run(t, cfg, func() {
			rig.Team(t, 8, func(id int) {
				runtime.UnlockOSThread() // without a lock, this does nothing
				uthread.Yield()
				if id%2 == 0 {
					for range 50 {
						guard := timer.Mask()
						taken := owners[unix.Gettid()%len(owners)].Load()
						guard.Restore()
						require.False(t, taken)
						uthread.Yield()
					}
					return
				}
				runtime.LockOSThread()
				tid := unix.Gettid()
				owners[tid%len(owners)].Store(true)
				for range 10 {
					uthread.Yield()
					uthread.Work(150 * time.Microsecond)
					rig.Churn(0)
					uthread.Sleep(time.Microsecond)
					require.Equal(t, tid, unix.Gettid())
				}
				owners[tid%len(owners)].Store(false)
				if id == 1 {
					runtime.UnlockOSThread()
					uthread.Yield()
				}
			})
		})
	}
}

func TestPullIteratorsMoveWithTheirThread(t *testing.T) {
	count := func(yield func(int) bool) {
		for i := 0; yield(i); i++ {
		}
	}
	nested := func(yield func(int) bool) {
		next, stop := iter.Pull(count)
		defer stop()
		for i, _ := next(); yield(i); i, _ = next() {
		}
	}
	rig.Each(t, func(t *testing.T) {
		rig.Team(t, 10, func(id int) {
			next, stop := iter.Pull([]iter.Seq[int]{count, nested}[id%2])
			defer stop()
			for want := range 20 {
				uthread.Blocking(func() {}) // it comes back on another carrier
				uthread.Yield()
				got, _ := next()
				require.Equal(t, want, got)
			}
		})
	})
}

func TestChildProcessesInheritNoTicks(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 1, Quantum: timer.MinPeriod}, func() {
		uthread.Go(rig.SpinForEver, uthread.Daemon())
		ctx, cancel := context.WithCancel(context.Background())
		defer cancel()
		rig.Team(t, 4, func(int) {
			for range 3 {
				// SIGALRM would end the shell.
				out, err := exec.CommandContext(ctx, "sh", "-c", "sleep 0.01; echo survived").Output()
				require.NoError(t, err)
				require.Equal(t, "survived", strings.TrimSpace(string(out)))
			}
		})
	})
}

// A bound thread's slice can run out before its carrier is awake to run it.
func TestBoundCarrierRunsNoOtherThread(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 1, Quantum: timer.MinPeriod}, func() {
		var boundTo atomic.Int64
		bound := uthread.Go(func() {
			runtime.LockOSThread()
			boundTo.Store(int64(unix.Gettid()))
			for range rig.Scale(3000) {
				uthread.Yield()
			}
			boundTo.Store(0)
		})
		for bound.State() != uthread.Dead {
			require.NoError(t, uthread.Go(func() {
				defer timer.Mask().Restore()
				require.NotEqual(t, boundTo.Load(), int64(unix.Gettid()))
			}).Join())
		}
	})
}

func TestPullMadeDuringACollectionMovesToo(t *testing.T) {
	var done atomic.Bool
	var collector sync.WaitGroup
	collector.Go(func() {
		for !done.Load() {
			runtime.GC()
		}
	})
	defer collector.Wait()
	defer done.Store(true)
	rig.Run(t, rig.OneCPU, func() {
		for range rig.Scale(200) {
			next, stop := iter.Pull(strings.Lines("line"))
			uthread.Blocking(func() {})
			line, _ := next()
			require.Equal(t, "line", line)
			stop()
		}
	})
}
