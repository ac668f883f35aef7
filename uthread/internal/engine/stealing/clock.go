package stealing

import "github.com/weft/weft/internal/gort"

// A clock is a CPU's idea of the time, by which it charges threads for running and waiting.
//
// Reading the real clock costs more than a switch. So it is read at every switch and wake-up only while those events are
// at least a microsecond apart. When they come faster it is read at a sample of them, and the time since the last
// reading goes to whoever is running. The monitor forces a reading every millisecond, which bounds the error
// when a long run follows a burst.
type clock struct {
	now    int64 // as last read
	unread int32 // events to go before it is read again
	stride int32 // events that are skipped between readings
}

const (
	exactGap  = 1000 // ns
	maxStride = 255
)

// sampleClock is called when an event has counted unread down below zero.
//
//go:noinline
func (q *queue) sampleClock() {
	before := q.now
	q.readClock()
	if q.now-before < int64(q.stride+1)*exactGap {
		q.stride = min(2*q.stride+1, maxStride)
	} else {
		q.stride = 0
	}
	q.unread = q.stride - int32(q.now>>4)&(q.stride>>3) // jitter, so as not to fall in step with the threads
}

// readClock brings q.now up to date, and charges the running thread.
func (q *queue) readClock() {
	now := gort.Nanotime()
	if t := q.running; t != nil {
		t.CPUTime += now - q.now
	}
	q.now = now
}
