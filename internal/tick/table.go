package tick

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
)

// The signal handler finds a tick's line in a table, by a key that the signal carries as its value:
//
//	bits 63-48  keyMagic, which tells a tick from any other SIGALRM
//	bits 47-16  a serial number, which tells the line from earlier ones at the same index
//	bits 15-0   an index into lines
//
// A key holds no address, so a late or forged signal finds nothing to harm.
const (
	keyMagic = 0x7765
	maxLines = 1 << 14
)

var (
	lines      [maxLines]*Line // written under linesLock; the handler takes no lock
	linesLock  gort.Lock
	lineSerial uint32

	// kicked holds, by index, the OS thread of each line that Kick has signalled. When RLIMIT_SIGPENDING is used up the
	// kernel still delivers a kick, but strips it of its key and sender. The handler takes a stripped signal for a tick
	// if it finds its own OS thread here.
	kicked [maxLines]int32
)

// Listen lets signals reach an attached line.
//
//go:norace
func (l *Line) Listen() error {
	if err := KeepHandler(); err != nil {
		return err
	}
	var alarm unix.Sigset_t
	alarm.Val[0] = 1 << (unix.SIGALRM - 1)
	if err := unix.PthreadSigmask(unix.SIG_UNBLOCK, &alarm, nil); err != nil {
		return fmt.Errorf("unblocking SIGALRM: %w", err)
	}
	linesLock.Lock()
	defer linesLock.Unlock()
	i := slices.Index(lines[:], nil)
	if i < 0 {
		return errors.New("more than 16,384 carriers and tickers in one process")
	}
	if earlier := slices.Index(kicked[:], int32(l.tid)); earlier >= 0 { // the handler would stop its search there
		kicked[earlier] = 0
	}
	lineSerial++
	l.key = keyMagic<<48 | uint64(lineSerial)<<16 | uint64(i)
	lines[i] = l
	return nil
}

// unlist takes l out of the table, if it is there.
//
//go:norace
func (l *Line) unlist() {
	if l.key != 0 {
		linesLock.Lock()
		if i := uint16(l.key); lines[i] == l {
			lines[i] = nil
		}
		linesLock.Unlock()
	}
}
