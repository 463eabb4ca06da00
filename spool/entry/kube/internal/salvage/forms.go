package salvage

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	maxYAML      = 64 << 10
	maxExpansion = 32
	// minEncoded is shorter than any event in base64, and longer than most words and names.
	minEncoded = 64
)

var (
	legacyLine       = regexp.MustCompile(`AUDIT: id="[^"]*" (?:stage="\w*" )?(?:ip="[^"]*" )?method="(\w+)" user="([^"\\]*)"(?:(?: [\w-]+="(?:[^"\\]|\\.)*")*? uri="([^"\\]*)")?`)
	urlEscape        = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	standardAlphabet = strings.NewReplacer("-", "+", "_", "/")
)

func legacyLines(text []byte) (events [][]byte) {
	for _, match := range legacyLine.FindAllSubmatch(text, maxRescans) {
		quoted := func(i int) []byte { return entry.AppendString(nil, string(match[i])) }
		events = append(events, fmt.Appendf(nil, `{"requestURI":%s,"verb":%s,"user":{"username":%s}}`, quoted(3), quoted(1), quoted(2)))
	}
	return events
}

// yamlDocument also reads a dictionary as Python prints it.
func yamlDocument(text []byte) [][]byte {
	if len(text) > maxYAML || !bytes.Contains(text, []byte("verb:")) && !bytes.Contains(text, []byte("'verb':")) {
		return nil
	}
	var document any
	if yaml.Unmarshal(text, &document) != nil {
		return nil
	}
	asJSON, _ := json.Marshal(document) // what JSON cannot hold is no event
	return objects(asJSON)
}

// decode takes the outermost encoding off text. It returns nil if it sees none.
func decode(text []byte) []byte {
	has := func(part string) bool { return bytes.Contains(text, []byte(part)) }
	switch {
	case has(`"":""`): // CSV
		return bytes.ReplaceAll(text, []byte(`""`), []byte(`"`))
	case has("&quot;"), has("&#34;"):
		return []byte(html.UnescapeString(string(text)))
	case has("%22%3A"), has("%22%3a"), has("%22:"):
		return urlEscape.ReplaceAllFunc(text, func(escape []byte) []byte {
			value, _ := strconv.ParseUint(string(escape[1:]), 16, 8) // the pattern lets only digits through
			return []byte{byte(value)}
		})
	}
	if plain := unescape(text); len(plain) < len(text) {
		return plain
	}
	return decodeRuns(text)
}

// unescape undoes one level of backslashes all through text, since where a string starts in a fragment
// cannot be known.
func unescape(text []byte) []byte {
	plain := make([]byte, 0, len(text))
	for rest := string(text); ; {
		i := strings.IndexByte(rest, '\\')
		if i < 0 || i == len(rest)-1 {
			return append(plain, rest...)
		}
		plain = append(plain, rest[:i]...)
		r, _, after, err := strconv.UnquoteChar(rest[i:], '"')
		if err != nil {
			r, after = rune(rest[i+1]), rest[i+2:]
		}
		plain, rest = utf8.AppendRune(plain, r), after
	}
}

// decodeRuns returns the contents of the runs of base64 or hexadecimal in text, one after the other.
func decodeRuns(text []byte) (decoded []byte) {
	endsRun := func(r rune) bool {
		return (r|0x20 < 'a' || r|0x20 > 'z') && (r < '0' || r > '9') && !strings.ContainsRune("+/-_\r\n", r)
	}
	for run := range bytes.FieldsFuncSeq(text, endsRun) {
		if len(run) < minEncoded {
			continue
		}
		// A run that was cut fails at its end, and what comes before is still good.
		contents, _ := hex.AppendDecode(nil, run)
		if len(contents) < minEncoded/2 {
			contents, _ = base64.RawStdEncoding.DecodeString(standardAlphabet.Replace(string(run)))
		}
		if packed, err := gzip.NewReader(bytes.NewReader(contents)); err == nil {
			contents, _ = io.ReadAll(io.LimitReader(packed, int64(min(maxExpansion*len(run), maxSearched-len(decoded)))))
		}
		decoded = append(append(decoded, contents...), '\n')
	}
	return decoded
}
