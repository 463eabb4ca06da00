// Package backlog carries a spool to another machine as one file.
//
// The file is a tar archive. Its first member, export.json, has the spool's id and the destinations'
// cursors. Then come the spool's own files and the rejected entries, unchanged, so the format is the
// spool's. Keys and cached secrets are left behind.
package backlog

import (
	"archive/tar"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
)

const manifestName = "export.json"

// ErrNotExport is returned by Import for a file that Export did not write, or that was cut short.
var ErrNotExport = errors.New(`it is not a whole file from "auditfwd spool export"`)

type manifest struct {
	SpoolID string                   `json:"spool_id"`
	Cursors map[string]cursor.Cursor `json:"cursors"`
	// LastSeq and its stream tell the export from one of a clone, or from an earlier one.
	LastSeq  uint64 `json:"last_seq,omitempty"`
	StreamID string `json:"stream_id,omitempty"`
}

// isIn reports whether sp holds all that was exported.
func (m *manifest) isIn(sp *spool.Spool) bool {
	return sp.ID() == m.SpoolID && sp.Info().Next > m.LastSeq && sp.StreamOf(m.LastSeq).ID == cmp.Or(m.StreamID, m.SpoolID)
}

// endName is an empty last member: a tar archive that is cut between members looks whole.
const endName = "export.end"

// Export writes the spool in dir to w, and changes nothing. It calls progress with the bytes so far.
func Export(dir string, w io.Writer, progress func(done, total uint64)) error {
	sp, err := spool.OpenReadOnly(dir)
	if err != nil {
		return err
	}
	// The cursors are read first. Old ones cause resending; new ones could be past the entries.
	cursors, err := cursor.Read(dir, sp.ID())
	if err != nil && !errors.Is(err, cursor.ErrDamaged) {
		return err
	}
	last := sp.Info().Next - 1
	text, err := json.Marshal(manifest{SpoolID: sp.ID(), Cursors: cursors, LastSeq: last, StreamID: sp.StreamOf(last).ID})
	if err != nil {
		return err
	}
	archive, done := tar.NewWriter(w), 0
	save := func(name string, data []byte) error {
		if err := archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(data)), ModTime: time.Now()}); err != nil {
			return err
		}
		done += len(data)
		progress(uint64(done), uint64(sp.Info().Bytes))
		_, err := archive.Write(data)
		return err
	}
	if err := save(manifestName, text); err != nil {
		return err
	}
	if err := sp.CopyFiles(save); err != nil {
		return err
	}
	rejected, err := cursor.ListRejected(dir, "")
	if err != nil {
		return err
	}
	for _, path := range rejected {
		data, err := os.ReadFile(path)
		if err == nil {
			err = save(filepath.Join(filepath.Base(filepath.Dir(path)), filepath.Base(path)), data)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return errors.Join(save(endName, nil), archive.Close())
}

// Import makes dir the exported spool, ready to be delivered to the named destinations. If dir
// already is that spool, it is left to go on where it stopped.
func Import(r io.Reader, dir string, destinations []string) error {
	archive := tar.NewReader(r)
	var m manifest
	if header, err := archive.Next(); err != nil || header.Name != manifestName || json.NewDecoder(archive).Decode(&m) != nil {
		return ErrNotExport
	}
	if there, err := spool.OpenReadOnly(dir); err == nil && m.isIn(there) {
		return nil
	}
	// It is unpacked beside dir, so that dir never holds a part of it.
	staging := filepath.Clean(dir) + ".unpacking"
	if files, _ := os.ReadDir(dir); len(files) > 0 {
		return fmt.Errorf("%s holds something else; name an empty directory to unpack into", dir)
	} else if err := errors.Join(os.MkdirAll(filepath.Dir(staging), 0o700), os.RemoveAll(staging), os.Mkdir(staging, 0o700)); err != nil {
		return err
	}
	defer os.RemoveAll(staging)
	if err := unpack(archive, staging); err != nil {
		return err
	}
	if err := placeCursors(staging, m.Cursors, destinations); err != nil {
		return err
	}
	_ = os.Remove(dir)
	return os.Rename(staging, dir)
}

func unpack(archive *tar.Reader, dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	for {
		header, err := archive.Next()
		switch {
		case err != nil || header.Typeflag != tar.TypeReg || !filepath.IsLocal(header.Name):
			return ErrNotExport
		case header.Name == endName:
			return nil
		}
		if err := root.MkdirAll(filepath.Dir(header.Name), 0o700); err != nil {
			return err
		}
		file, err := root.OpenFile(header.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		_, err = io.Copy(file, archive)
		if err = errors.Join(err, file.Sync(), file.Close()); errors.Is(err, io.ErrUnexpectedEOF) {
			return ErrNotExport
		} else if err != nil {
			return err
		}
	}
}

// placeCursors gives each destination its cursor from the node. One that the node did not have
// starts where the slowest stood, so that it too is told of what was evicted.
func placeCursors(dir string, exported map[string]cursor.Cursor, destinations []string) error {
	sp, err := spool.Open(dir, spool.Options{})
	if err != nil {
		return err
	}
	exported = cursor.Mend(exported, sp.Cursors(), sp.Info().First, sp.Info().Next)
	slowest := cursor.Cursor{Seq: sp.Info().First - 1}
	if active := slices.DeleteFunc(slices.Collect(maps.Values(exported)), func(c cursor.Cursor) bool { return c.Orphaned }); len(active) > 0 {
		slowest = slices.MinFunc(active, func(a, b cursor.Cursor) int { return cmp.Compare(a.Seq, b.Seq) })
	}
	cursors := map[string]cursor.Cursor{}
	for _, name := range destinations {
		c, known := exported[name]
		if !known {
			c = cursor.Cursor{Seq: slowest.Seq, Covered: slowest.Seq, Time: slowest.Time}
		}
		cursors[name] = c
	}
	for name := range exported {
		if _, kept := cursors[name]; !kept {
			sp.Forget(name)
		}
	}
	store := cursor.NewStore(dir, sp.ID(), cursors, 0)
	err = store.Save(nil)
	store.Close()
	return errors.Join(err, sp.Close())
}
