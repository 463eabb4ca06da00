package config

import (
	"encoding/binary"
	"testing"
)

func TestAUTF16FileIsKnownByItsFirstCharacterAndMayEndInAnOddByte(t *testing.T) {
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, text := range []string{"# 監査\nnode_id = 'a'\n", "#監\n", "\n"} {
			for _, end := range []string{"", "\x1a", "\n"} {
				if got := plainText([]byte(encodeUTF16(order, text) + end)); got != text {
					t.Errorf("%s, ending in %q: got %q, want %q", order, end, got, text)
				}
			}
		}
	}
}
