package explore

import (
	"fmt"
	"reflect"
	"strconv"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread"
)

// A Cell is a shared variable that a search can see: each operation is atomic, and is a step. The zero Cell holds
// the zero value. It must not be copied after first use.
//
// Outside a search a Cell is an ordinary atomic variable for threads and goroutines, sequentially consistent like
// those of sync/atomic, so a lock built of Cells can be both checked and used. No operation blocks.
//
// A loop that waits for a Cell to change should call uthread.Yield each time round. A search copes with one that
// does not, but takes longer.
type Cell[T comparable] struct {
	_     [0]noCopy
	lock  gort.Lock
	value T
}

// noCopy makes go vet report a copy.
type noCopy struct{}

func (*noCopy) Lock()   {}
func (*noCopy) Unlock() {}

// Load returns the value.
func (c *Cell[T]) Load() T {
	wait.Step("Cell.Load", c)
	s := c.enter()
	value := c.value
	c.leave(s, false)
	if r := current(); r != nil && r.witnessed() {
		r.outcome(" = " + show(value))
	}
	return value
}

// Store sets the value.
func (c *Cell[T]) Store(value T) {
	if _, r := c.exchange("Cell.Store", value); r != nil {
		r.outcome("(" + show(value) + ")")
	}
}

// Swap sets the value, and returns the one before.
func (c *Cell[T]) Swap(value T) (old T) {
	old, r := c.exchange("Cell.Swap", value)
	if r != nil {
		r.outcome("(" + show(value) + ") = " + show(old))
	}
	return old
}

func (c *Cell[T]) exchange(operation string, value T) (old T, witnessed *runner) {
	wait.Step(operation, c)
	s := c.enter()
	old, c.value = c.value, value
	c.leave(s, true)
	return old, wrote(old, value)
}

// CompareAndSwap sets the value if it is old, and reports whether it did. Like ==, it panics if it has to compare
// interface values of a type that cannot be compared.
func (c *Cell[T]) CompareAndSwap(old, value T) (swapped bool) {
	wait.Step("Cell.CompareAndSwap", c)
	_ = old == old //nolint:staticcheck // if the comparison below would panic, this does, with nothing locked
	s := c.enter()
	before := c.value
	if swapped = before == old; swapped {
		c.value = value
	}
	after := c.value
	c.leave(s, swapped)
	if r := wrote(before, after); r != nil {
		r.outcome("(" + show(old) + ", " + show(value) + ") = " + strconv.FormatBool(swapped))
	}
	return swapped
}

// Add adds delta to the value of c, as one step, and returns the sum. It is not a method because it needs a number.
func Add[T ~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~uintptr | ~float32 | ~float64](
	c *Cell[T], delta T,
) T {
	wait.Step("Cell.Add", c)
	s := c.enter()
	old := c.value
	sum := old + delta
	c.value = sum
	c.leave(s, true)
	if r := wrote(old, sum); r != nil {
		r.outcome("(" + show(delta) + ") = " + show(sum))
	}
	return sum
}

// enter locks c. The race detector takes each operation to come after every earlier write.
func (c *Cell[T]) enter() tick.Section {
	if c == nil {
		panic("explore: use of a nil *Cell")
	}
	s := tick.Enter()
	c.lock.Lock()
	race.Acquire(unsafe.Pointer(c)) // only a key
	return s
}

func (c *Cell[T]) leave(s tick.Section, written bool) {
	if written {
		race.Release(unsafe.Pointer(c))
	}
	c.lock.Unlock()
	s.Leave()
}

// wrote tells the caller's search, if there is one, of a write. It returns the runner if that has a witness.
func wrote[T comparable](before, after T) *runner {
	r := current()
	if r == nil {
		return nil
	}
	if !equal(before, after) {
		r.session.CellChanged()
	}
	if !r.witnessed() {
		return nil
	}
	return r
}

// equal is false for values that cannot be compared.
func equal[T comparable](a, b T) bool {
	defer func() { _ = recover() }()
	return a == b
}

// show describes a value without its address, and without running the program's code. It goes into fingerprints.
func show(value any) string {
	const longest = 40
	if t, ok := value.(*uthread.Thread); ok && t != nil {
		return "thread " + strconv.FormatUint(t.ID(), 10)
	}
	switch v := reflect.ValueOf(value); {
	case !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil():
		return "nil"
	case v.Kind() == reflect.Bool:
		return strconv.FormatBool(v.Bool())
	case v.Kind() == reflect.String:
		return fmt.Sprintf("%.*q", longest, v.String())
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10)
	case v.CanUint() && v.Kind() != reflect.Uintptr:
		return strconv.FormatUint(v.Uint(), 10)
	}
	return "…" // floating point too, whose rounding differs between processors
}
