package gort

import "unsafe"

// FirstDeferLink returns the link field of the innermost defer record that is suspended in c.
func FirstDeferLink(c *Context) *unsafe.Pointer {
	return (*unsafe.Pointer)(pointer(c.defers + off.deferLink))
}
