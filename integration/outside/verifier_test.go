// Package outside is a verifier that follows docs/proof-format.md, as an auditor's own would. It imports
// nothing of this project's, and so shows that the page is enough.
package outside

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

type object = map[string]any

func decode(text string) (o object) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&o)
	return o
}

func hash(parts ...[]byte) []byte {
	sum := sha256.Sum256(bytes.Join(parts, nil))
	return sum[:]
}

func text(s string) []byte { return append(binary.AppendUvarint(nil, uint64(len(s))), s...) }

func texts(o any, names ...string) (out []byte) {
	fields, _ := o.(object)
	for _, name := range names {
		s, _ := fields[name].(string)
		out = append(out, text(s)...)
	}
	return out
}

func instant(value any) []byte {
	t, _ := time.Parse(time.RFC3339Nano, fmt.Sprint(value))
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, uint64(t.Unix())), uint32(t.Nanosecond()))
}

func number(n string) string {
	mantissa, power, _ := strings.Cut(strings.ToLower(n), "e")
	unsigned := strings.TrimPrefix(mantissa, "-")
	whole, fraction, _ := strings.Cut(unsigned, ".")
	digits := strings.TrimLeft(whole+fraction, "0")
	significant := strings.TrimRight(digits, "0")
	if significant == "" {
		return "0"
	}
	exponent, _ := strconv.Atoi(power)
	return fmt.Sprintf("%s%se%d", mantissa[:len(mantissa)-len(unsigned)], significant, exponent+len(digits)-len(significant)-len(fraction))
}

func value(v any) (out []byte) {
	switch v := v.(type) {
	case string:
		return append([]byte("s"), text(v)...)
	case json.Number:
		return append([]byte("d"), text(number(string(v)))...)
	case bool:
		return []byte(strconv.FormatBool(v)[:1])
	case []any:
		for _, element := range v {
			out = append(out, value(element)...)
		}
		return slices.Concat([]byte("["), out, []byte("]"))
	case object:
		for _, name := range slices.Sorted(maps.Keys(v)) {
			out = slices.Concat(out, value(name), value(v[name]))
		}
		return slices.Concat([]byte("{"), out, []byte("}"))
	}
	return []byte("n")
}

func field(o object, name string) []byte {
	if v, ok := o[name]; ok {
		return value(v)
	}
	return []byte{0}
}

// asFull gives an ecs document's signed fields their names in the full schema.
func asFull(doc object) object {
	own, isECS := doc["auditfwd"].(object)
	if !isECS {
		return doc
	}
	event, sealed := doc["event"].(object), own["sealed"]
	own["id"], own["raw"] = event["id"], event["original"]
	own["observed_at"], own["timestamp"] = event["created"], doc["@timestamp"]
	own["hostname"] = doc["host"].(object)["name"]
	for _, name := range []string{"subject", "object", "detail", "labels"} {
		delete(own, name)
		if fields, _ := sealed.(object); fields[name] != nil {
			own[name] = decode(`{"v":` + fields[name].(string) + "}")["v"]
		}
	}
	return own
}

func leaf(e object) []byte {
	sealed, _ := e["sealed"].(object)
	version, _ := strconv.ParseUint(fmt.Sprint(sealed["v"]), 10, 64)
	derived, detail := 2*(version-1), field(e, "detail")
	if sealed["detail_in_raw"] == true {
		derived, detail = derived+1, []byte{0}
	}
	raw := []byte(fmt.Sprint(e["raw"]))
	if exact, ok := e["raw_base64"].(string); ok {
		raw, _ = base64.StdEncoding.DecodeString(exact)
	}
	origin := hash([]byte("O"), texts(e, "source", "hostname", "run_id"), texts(e["input"], "name", "path", "peer"), field(e, "labels"))
	return hash([]byte("E"), instant(e["observed_at"]), instant(e["timestamp"]), origin, hash([]byte("S"), field(e, "subject")),
		binary.AppendUvarint(nil, derived), texts(e, "event_type", "action", "result", "outcome", "operation", "category"),
		field(e, "object"), detail, raw)[:16]
}

type part struct {
	SpoolID string `json:"spool_id"`
	Last    int    `json:"last_seq"`
}

type checkpoint struct {
	part
	Epoch           uint32
	First           int `json:"first_seq"`
	Earlier         []part
	Chain, Previous string
	NodeID          string `json:"node_id"`
	Path, Signature []byte
}

func isSigned(key []byte, c checkpoint, raw string) bool {
	path, reached := c.Path, uint32(0)
	for bit := uint32(1 << 31); bit > 0; bit >>= 1 {
		if c.Epoch&bit == 0 {
			continue
		}
		reached |= bit
		message := binary.BigEndian.AppendUint32([]byte("auditfwd epoch key v1\n"), reached)
		if len(path) < 96 || !ed25519.Verify(key, append(message, path[:32]...), path[32:96]) {
			return false
		}
		key, path = path[:32], path[96:]
	}
	signed, _, _ := strings.Cut(raw, `,"signature":`)
	return ed25519.Verify(key, []byte("auditfwd checkpoint v1\n"+signed), c.Signature)
}

// verify takes a node's checkpoints in order, from epoch 0, and returns how many entries they prove.
func verify(key []byte, nodeID string, checkpoints []string, entries map[string]object) (proved int, _ error) {
	var before checkpoint
	for i, raw := range checkpoints {
		var c checkpoint
		if json.Unmarshal([]byte(raw), &c) != nil || !isSigned(key, c, raw) {
			return 0, fmt.Errorf("checkpoint %d has an invalid signature", i)
		}
		if int(c.Epoch) != i || i > 0 && c.First != before.Last+2 || c.NodeID != "" && c.NodeID != nodeID ||
			c.Previous != "" && c.Previous != hex.EncodeToString(hash([]byte(checkpoints[i-1]))) {
			return 0, fmt.Errorf("checkpoint %d does not follow the one before", i)
		}
		var leaves [][]byte
		seq := c.First
		for _, p := range append(c.Earlier, c.part) {
			for ; seq <= p.Last; seq++ {
				leaves = append(leaves, leaf(entries[fmt.Sprint(p.SpoolID, ":", seq)]))
			}
		}
		if hex.EncodeToString(hash(leaves...)) != c.Chain {
			return 0, fmt.Errorf("epoch %d is not as it was signed", i)
		}
		before, proved = c, proved+len(leaves)
	}
	return proved, nil
}
