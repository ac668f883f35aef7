package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBothServersAreMeasuredAndDrawn(t *testing.T) {
	if os.Getenv("WEFT_TEST_EXEC") != "" {
		t.Skip("the kernel cannot run the servers")
	}
	var out strings.Builder
	picture := filepath.Join(t.TempDir(), "out.svg")
	require.NoError(t, run([]string{"-time=200ms", "-long=2", "-svg", picture}, &out))
	require.Regexp(t, `\nGo's scheduler( +[\d.]+ ms){2} +[1-9].*\nweft run -policy mlfq( +[\d.]+ ms){2} +[1-9]`, out.String())

	data, err := os.ReadFile(picture)
	require.NoError(t, err)
	var svg struct {
		Texts []string `xml:"text"`
	}
	require.NoError(t, xml.Unmarshal(data, &svg))
	require.Subset(t, svg.Texts, []string{"Go's scheduler", "weft run -policy mlfq", "99th percentile"})
}
