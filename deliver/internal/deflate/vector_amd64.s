//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// func searchAVX2(m *matcher, at, stop, end int) int
//
// AX at, SI its address, R8 the next token, R9 stop, R10 end, R11 where the literals began,
// DI the table, DX from-at.
TEXT ·searchAVX2(SB), NOSPLIT, $0-40
	MOVQ m+0(FP), R14
	MOVQ at+8(FP), AX
	MOVQ stop+16(FP), R9
	MOVQ end+24(FP), R10
	MOVQ matcher_count(R14), R8
	LEAQ matcher_tokens(R14)(R8*4), R8
	LEAQ matcher_table(R14), DI
	MOVQ $const_hashFactor, R12

next:
	CMPQ AX, R9
	JGE  done
	MOVQ AX, R11
	LEAQ matcher_window(R14)(AX*1), SI
	PCALIGN $32

probe:
	MOVQ    (SI), BX
	MOVQ    BX, CX
	IMULQ   R12, CX
	SHRQ    $(64-const_tableBits), CX
	MOVWLZX (DI)(CX*2), DX
	MOVW    AX, (DI)(CX*2)
	SUBQ    AX, DX
	ORQ     $-const_maxDistance, DX
	CMPQ    BX, (SI)(DX*1)
	JEQ     match
	MOVBLZX BX, BX
	MOVL    BX, (R8)
	ADDQ    $4, R8
	INCQ    SI
	INCQ    AX
	CMPQ    AX, R9
	JLT     probe

done:
	LEAQ matcher_tokens(R14), BX
	SUBQ BX, R8
	SHRQ $2, R8
	MOVQ R8, matcher_count(R14)
	MOVQ AX, ret+32(FP)
	VZEROUPPER
	RET

match:
	// CX is the length, found 64 bytes at a time.
	LEAQ (SI)(DX*1), R13
	MOVQ $const_minMatch, CX

longer:
	VMOVDQU   (SI)(CX*1), Y0
	VMOVDQU   32(SI)(CX*1), Y1
	VPCMPEQB  (R13)(CX*1), Y0, Y0
	VPCMPEQB  32(R13)(CX*1), Y1, Y1
	VPMOVMSKB Y0, BX
	VPMOVMSKB Y1, R15
	SHLQ      $32, R15
	ORQ       R15, BX
	INCQ      BX
	JNE       ended
	ADDQ      $64, CX
	CMPQ      CX, $const_maxMatch
	JLT       longer
	INCQ      BX

ended:
	TZCNTQ  BX, BX
	ADDQ    BX, CX
	MOVQ    R10, BX
	SUBQ    AX, BX
	CMPQ    BX, CX
	CMOVQLT BX, CX

	// BX is how many literals are taken back. Every processor with BMI2 has LZCNT.
	MOVQ    -8(SI), BX
	XORQ    -8(R13), BX
	LZCNTQ  BX, BX
	SHRQ    $3, BX
	NEGQ    R11
	ADDQ    AX, R11
	CMPQ    R11, BX
	CMOVQLT R11, BX
	LEAQ    (AX)(DX*1), R11
	ANDQ    $-8, R11
	CMPQ    R11, BX
	CMOVQLT R11, BX

	ADDQ    BX, CX
	MOVL    $const_maxMatch, R11
	CMPQ    R11, CX
	CMOVQLT R11, CX
	SUBQ    BX, AX
	ADDQ    CX, AX
	SHLQ    $2, BX
	SUBQ    BX, R8
	ADDL    $(const_firstLength-3), CX
	MOVL    CX, (R8)

	// As distanceToken, with CX for extra.
	NOTQ   DX
	MOVL   DX, BX
	ORL    $2, BX
	LZCNTL BX, BX
	MOVL   $30, CX
	SUBL   BX, CX
	BZHIL  CX, DX, BX
	SHRXL  CX, DX, DX
	SHLL   $16, BX
	LEAL   const_firstDistance(DX)(CX*2), DX
	ORL    BX, DX
	MOVL   DX, 4(R8)
	ADDQ   $8, R8
	JMP    next

// BITS_OF is bitsOf for the token at offset from SI.
#define BITS_OF(offset, value, size) \
	MOVWLZX offset(SI), BX;                          \
	MOVWLZX offset+2(SI), value;                     \
	MOVBLZX spelling_size(R8)(BX*8), CX;    \
	MOVBLZX spelling_total(R8)(BX*8), size; \
	SHLXL   CX, value, value;                        \
	ORL     spelling_value(R8)(BX*8), value

// func writePairsBMI2(c *coder, out *bitWriter, tokens []token)
//
// SI the next token, R9 their end, DI the next byte, AX pending, DX its size.
TEXT ·writePairsBMI2(SB), NOSPLIT, $0-40
	MOVQ c+0(FP), R8
	ADDQ $coder_spellings, R8
	MOVQ out+8(FP), R14
	MOVQ tokens_base+16(FP), SI
	MOVQ tokens_len+24(FP), R9
	LEAQ (SI)(R9*4), R9
	MOVQ bitWriter_bytes(R14), DI
	ADDQ bitWriter_bytes+8(R14), DI
	MOVQ bitWriter_pending(R14), AX
	MOVQ bitWriter_size(R14), DX
	JMP  more
	PCALIGN $32

pair:
	BITS_OF(0, R10, R11)
	BITS_OF(4, R12, R13)
	SHLXQ R11, R12, R12
	ORQ   R12, R10
	ADDL  R13, R11
	SHLXQ DX, R10, R10
	ORQ   R10, AX
	ADDL  R11, DX
	MOVQ  AX, (DI)
	MOVL  DX, CX
	ANDL  $56, CX
	SHRXQ CX, AX, AX
	SHRL  $3, CX
	ADDQ  CX, DI
	ANDL  $7, DX
	ADDQ  $8, SI

more:
	CMPQ SI, R9
	JCS  pair
	SUBQ bitWriter_bytes(R14), DI
	MOVQ DI, bitWriter_bytes+8(R14)
	MOVQ AX, bitWriter_pending(R14)
	MOVQ DX, bitWriter_size(R14)
	RET
