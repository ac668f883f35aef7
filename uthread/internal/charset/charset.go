// Package charset reads text in the Unicode encodings that editors, shells and spreadsheets save.
package charset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"unicode/utf16"
)

// ToUTF8 decodes text that is in UTF-16, and drops a byte-order mark. With no mark, the zero byte of the first
// character tells the order, if that character is ASCII.
func ToUTF8(data []byte) ([]byte, error) {
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		order = binary.BigEndian
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		order = binary.LittleEndian
	}
	if order != nil {
		if len(data)%2 != 0 {
			return nil, errors.New("it is UTF-16 and ends in the middle of a character")
		}
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		data = []byte(string(utf16.Decode(units)))
	}
	return bytes.TrimPrefix(data, []byte("\ufeff")), nil
}
