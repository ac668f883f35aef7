package trace_test

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/trace"
)

func inUTF16(order binary.AppendByteOrder, text string) (data []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

func TestReadTakesEachUnicodeEncoding(t *testing.T) {
	plain := strings.ReplaceAll(string(fixture(t)), "\n", "\r\n")
	for _, text := range []string{plain, "\ufeff" + plain, "\r\n" + plain} {
		for _, data := range [][]byte{[]byte(text), inUTF16(binary.LittleEndian, text), inUTF16(binary.BigEndian, text)} {
			got, err := trace.Read(bytes.NewReader(data))
			require.NoError(t, err, "% x", data[:4])
			assert.Equal(t, &version1, got)
		}
	}
}

func TestReadNamesABadEncoding(t *testing.T) {
	good := string(fixture(t))
	for input, message := range map[string]string{
		string(inUTF16(binary.LittleEndian, good)[:101]): "UTF-16 and ends in the middle of a character",
		strings.ReplaceAll(good, "界", "\xbd\xe7"):        "neither UTF-8 nor UTF-16",
		strings.ReplaceAll(good, "界", "\x8a\x5c"):        "neither UTF-8 nor UTF-16",
		"\xff\xfe": "damaged",
	} {
		got, err := trace.Read(strings.NewReader(input))
		assert.ErrorContains(t, err, message)
		assert.Nil(t, got)
	}
}

// PowerShell decodes a program's output with the console's code page, and then writes UTF-16.
func TestNamesSurviveTheWrongCodePage(t *testing.T) {
	written := &trace.Trace{Events: []uthread.Event{{Kind: uthread.Waited, Name: "café 界 🧵", Detail: "é"}}}
	var latin1 []rune
	for _, b := range []byte(render(t, written, 80).chrome) {
		latin1 = append(latin1, rune(b))
	}
	got, err := trace.Read(bytes.NewReader(inUTF16(binary.LittleEndian, "\ufeff"+string(latin1))))
	require.NoError(t, err)
	assert.Equal(t, written, got)
}
