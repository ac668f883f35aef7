package syscall

import _ "unsafe" // for linkname

//go:linkname weftRefuse runtime.weftRefuse
func weftRefuse(why string)
