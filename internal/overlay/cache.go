package overlay

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// unusedFor is how long a view or a program stays in the cache without being used.
const unusedFor = 30 * 24 * time.Hour

// Cache returns a directory for the views of toolchains, and for the programs of weft run. Any of it may be deleted between builds.
func Cache() (string, error) {
	cache, err := os.UserCacheDir()
	if err == nil {
		cache = filepath.Join(cache, "weft", "run")
		err = os.MkdirAll(cache, 0o777)
	}
	if err != nil {
		return "", fmt.Errorf("no place for a cache, which XDG_CACHE_HOME can name: %w", err)
	}
	return cache, nil
}

// UseAndTrim notes the use of a directory in the cache, and removes the others that have long had none. Failure does no harm.
func UseAndTrim(entry string) {
	now := time.Now()
	_ = os.Chtimes(entry, now, now)
	others, _ := os.ReadDir(filepath.Dir(entry))
	for _, other := range others {
		if info, err := other.Info(); err == nil && now.Sub(info.ModTime()) > unusedFor {
			_ = os.RemoveAll(filepath.Join(filepath.Dir(entry), other.Name()))
		}
	}
}
