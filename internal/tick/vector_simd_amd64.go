//go:build goexperiment.simd

package tick

import "golang.org/x/sys/cpu"

// Go code may use the AVX and AVX-512 registers, which XSAVE saves.
const (
	vectorStateSize = 2688
	xsaveComponents = 0xe7 // x87, SSE, AVX, the mask registers and both parts of ZMM
)

var hasXSAVE = cpu.X86.HasAVX
