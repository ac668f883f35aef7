package weft

import (
	"embed"
	_ "unsafe" // for linkname
)

// sources is the library, for cmd/weft to add to a program that does not import it. It is here because a package can only embed what
// is below it. The linker leaves it out of every other program.
//
//go:linkname sources
//go:embed *.go *.s futex timer sync2 uthread
//go:embed internal/clock internal/edge internal/fence internal/gort internal/histogram internal/platform internal/race
//go:embed internal/rank internal/settings internal/tick internal/wait
var sources embed.FS //nolint:unused // by package overlay
