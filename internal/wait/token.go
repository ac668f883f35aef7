package wait

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// A lock word is a token with two low bits for the lock's own use, or 0. A thread's token is its number
// and its registry slot. Every goroutine has the same one. A word whose top bit is set names nobody.
const Anonymous = uint64(tick.Anonymous)

// TokenIn returns the token in a lock word, or 0.
func TokenIn(word uint64) uint64 { return uint64(max(int64(word), 0)) &^ 3 }

// Token returns the caller's token.
func Token() uint64 { return tick.Identity() }

// Identify gives t the token of the thread numbered id, which is at least 1.
func (t *Thread) Identify(id uint64) {
	const ids = 1<<(61-gort.SlotBits) - 1 // that leave the top bit clear
	t.Token = (((id-1)%ids+1)<<gort.SlotBits | uint64(t.Slot())) << 2
	t.Identity = t.Token
}

// IDOf returns the number of the thread that has a token. It wraps round after 2^36 threads.
func IDOf(token uint64) uint64 { return token >> (gort.SlotBits + 2) }

// HolderOf returns the thread named in a lock word. It is nil if the lock is free, or a goroutine holds
// it, or the thread that does has ended.
//
//go:nocheckptr
func HolderOf(word uint64) *Thread {
	token := TokenIn(word)
	if token <= Anonymous {
		return nil
	}
	c := gort.Lookup(uint32(token>>2) % (1 << gort.SlotBits))
	if c == nil || !c.Thread {
		return nil
	}
	if t := (*Thread)(unsafe.Pointer(c)); t.Token == token {
		return t
	}
	return nil
}
