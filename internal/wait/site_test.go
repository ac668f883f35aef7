package wait

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestModuleNamedLikeTheLibraryIsTheProgramUnderTrimpath(t *testing.T) {
	require.Equal(t, "github.com/weft/weft/", mainModule)
	defer func(root, module string) { libraryRoot, mainModule = root, module }(libraryRoot, mainModule)
	libraryRoot, mainModule = "", "database/"
	require.False(t, IsLibrary("database/store/store.go"))
	require.True(t, IsLibrary("sync/mutex.go"))
}
