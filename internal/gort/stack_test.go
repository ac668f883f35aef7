package gort_test

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/gort"
)

func TestDroppedStackLeavesNoPointerIntoItself(t *testing.T) {
	c, err := weft.New(func() {
		defer t.Fail() // its record is on the stack
		for range 1 {
			defer t.Fail() // and this one's is on the heap, and links to it
		}
		weft.Suspend()
	})
	require.NoError(t, err)
	c.Resume()
	context := (*gort.Context)(unsafe.Pointer(c))
	link := gort.FirstDeferLink(context)
	require.True(t, *link != nil)
	context.FreeStack()
	require.True(t, *link == nil)
}
