package host

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"unsafe"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/trace"
)

// What is said and written as the program ends.

// traceCapacity is how many events -trace keeps, the latest.
const traceCapacity = 1 << 19

var (
	recorder *trace.Recorder
	reported atomic.Bool
)

// prepareReports finds out at the start if the trace cannot be written.
func prepareReports() (_ uthread.Tracer, err error) {
	if link.lastWords = 1 << syscall.SIGQUIT; given.Stats || given.Trace != "" {
		link.lastWords |= 1<<syscall.SIGHUP | 1<<syscall.SIGINT | 1<<syscall.SIGTERM
	}
	if given.Trace == "" {
		return nil, nil
	}
	if given.Trace, err = filepath.Abs(given.Trace); err != nil { // the program may change its directory
		return nil, err
	}
	recorder = trace.NewRecorder(traceCapacity)
	file, err := os.OpenFile(given.Trace, os.O_WRONLY|os.O_CREATE, 0o666) // which keeps an earlier trace until there is a new one
	if err != nil {
		return nil, fmt.Errorf("-trace: %w", err)
	}
	return recorder, file.Close()
}

// exiting also tells of any panic in a thread of uthread.Go that nobody has joined.
func exiting(status int) int {
	if home.Stopping() { // fail has told of everything
		report()
		return status
	}
	err := home.Result()
	if err != nil {
		fmt.Fprintln(os.Stderr, "weft:", err)
	}
	if ok := report(); status == 0 && (err != nil || !ok) {
		return 2
	}
	return status
}

// lastWords comes before a signal ends the program.
func lastWords() {
	if atomic.LoadUint32(&link.signal) == uint32(syscall.SIGQUIT) {
		fmt.Fprintf(os.Stderr, "SIGQUIT: the threads, and then their carriers\n%s\n", otherStacks())
	}
	report()
	link.die()
}

func report() (ok bool) {
	if reported.Swap(true) {
		return true
	}
	if given.Stats {
		printStats((*uthread.Runtime)(unsafe.Pointer(home))) // which is a core.Runtime and nothing more
	}
	if recorder == nil {
		return true
	}
	t := recorder.Trace()
	if t.Dropped > 0 {
		fmt.Fprintf(os.Stderr, "weft: the trace has the last %d events; %d came before those\n", len(t.Events), t.Dropped)
	}
	write := t.WriteChrome
	if strings.EqualFold(filepath.Ext(given.Trace), ".svg") {
		write = t.WriteSVG
	}
	err := writeTrace(write)
	if err != nil {
		fmt.Fprintln(os.Stderr, "weft:", err)
	}
	return err == nil
}

func writeTrace(write func(io.Writer) error) error {
	file, err := os.Create(given.Trace)
	if err == nil {
		err = errors.Join(write(file), file.Close())
	}
	if err != nil {
		return fmt.Errorf("-trace: %w", err)
	}
	return nil
}

func printStats(r *uthread.Runtime) {
	s, w := r.Stats(), r.WakeUps()
	fmt.Fprintf(os.Stderr, "weft: %d switches, %d preemptions, %d migrations and %d hand-offs in %v, on %d carriers\n",
		s.Switches, s.Preemptions, s.Migrations, s.HandOffs, r.Now(), s.Carriers)
	fmt.Fprintf(os.Stderr, "weft: latency of %d wake-ups: median %v, 90%% %v, 99%% %v, 99.9%% %v, worst %v\n",
		w.Count, w.P50, w.P90, w.P99, w.P999, w.Max)
}
