//go:build !linux || !(amd64 || arm64)

package platform

const _ int = "weft runs only on Linux, on amd64 and arm64"
