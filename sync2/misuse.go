package sync2

import "github.com/weft/weft/internal/wait"

// checkHolder panics unless the holder named in a lock word is self, or a goroutine.
func checkHolder(word, self uint64, operation, lock string) {
	switch wait.TokenIn(word) {
	case self, wait.Anonymous:
	case 0:
		panic("sync2: " + operation + " a " + lock + " that is not locked")
	default:
		panic("sync2: " + operation + " a " + lock + " that another thread holds")
	}
}
