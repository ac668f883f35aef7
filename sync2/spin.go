package sync2

// The states of a spin lock whose word is a flag.
const (
	free = 0
	held = 1
)

// notLocked is the panic of an Unlock that finds a spin lock free.
func notLocked(lock string) string { return "sync2: Unlock of a " + lock + " that is not locked" }
