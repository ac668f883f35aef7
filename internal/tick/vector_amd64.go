//go:build !goexperiment.simd

package tick

// Go code uses only the SSE registers, which FXSAVE saves.
const vectorStateSize = 512
