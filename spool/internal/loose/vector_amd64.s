//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// DIFFER sets a bit of BX for each of the 64 bytes from offset CX that differ between at and from.
#define DIFFER \
	VMOVDQU   (R8)(CX*1), Y0;       \
	VMOVDQU   32(R8)(CX*1), Y1;     \
	VPCMPEQB  (R9)(CX*1), Y0, Y0;   \
	VPCMPEQB  32(R9)(CX*1), Y1, Y1; \
	VPMOVMSKB Y0, BX;               \
	VPMOVMSKB Y1, AX;               \
	SHLQ      $32, AX;              \
	ORQ       AX, BX;               \
	NOTQ      BX

// AT_MOST lowers a register to limit.
#define AT_MOST(limit, register) \
	CMPQ    register, limit; \
	CMOVQGT limit, register

// func encodeAVX2(seen *table, dst, text []byte) (written, done int)
//
// These hold addresses: R14 the table, DI the next element, SI the text, R8 at, R9 from, R13 done, and
// R10 the last place with a margin after it.
TEXT ·encodeAVX2(SB), NOSPLIT, $0-72
	MOVQ         seen+0(FP), R14
	MOVQ         dst_base+8(FP), DI
	MOVQ         text_base+32(FP), SI
	MOVQ         text_len+40(FP), R10
	LEAQ         -const_margin(SI)(R10*1), R10
	MOVQ         SI, R13
	LEAQ         const_reach(SI), R8
	MOVQ         $const_firstFactor, R11
	MOVQ         $const_secondFactor, R12
	MOVL         $const_firstPlain, BX
	VMOVD        BX, X2
	VPBROADCASTB X2, Y2

probe:
	CMPQ  R8, R10
	JGT   finish
	MOVQ  (R8), BX
	MOVQ  8(R8), DX
	IMULQ R11, BX
	IMULQ R12, DX
	ADDQ  DX, BX
	SHRQ  $(64-const_tableBits), BX
	MOVL  (R14)(BX*4), DX
	MOVQ  R8, AX
	SUBQ  SI, AX
	MOVL  AX, (R14)(BX*4)
	LEAQ  (SI)(DX*1), R9

	// The step is worked out while the guess is fetched.
	VPCMPGTB  const_minStep(R8), Y2, Y0
	VPMOVMSKB Y0, R15
	TZCNTL    R15, R15
	XORL      CX, CX
	DIFFER
	TESTW     BX, BX
	JNE       step
	CMPQ      DX, $const_reach
	JGE       match

step:
	LEAQ const_minStep(R8)(R15*1), R8
	JMP  probe

match:
	// CX becomes the length. R15 is how far from at a comparison may begin.
	MOVQ R10, R15
	SUBQ R8, R15
	MOVL $(const_maxMatch-const_minMatch), AX
	AT_MOST(AX, R15)

longer:
	TESTQ BX, BX
	JNE   ended
	LEAQ  64(CX), AX
	CMPQ  AX, R15
	JGT   ended
	MOVQ  AX, CX
	DIFFER
	JMP   longer

ended:
	TZCNTQ BX, BX
	ADDQ   BX, CX
	ADDQ   $const_minMatch, R15
	AT_MOST(R15, CX)

	// BX is how far the match goes back, and DX how many literals stay. Every processor with BMI2 has LZCNT.
	VMOVDQU   -const_reach(R8), Y0
	VPCMPEQB  -const_reach(R9), Y0, Y0
	VPMOVMSKB Y0, BX
	NOTL      BX
	LZCNTL    BX, BX
	MOVQ      R8, DX
	SUBQ      R13, DX
	AT_MOST(DX, BX)
	SUBQ      BX, DX

	// R15 becomes the distance.
	MOVQ      R8, R15
	SUBQ      R9, R15
	ADDQ      CX, R8
	ADDQ      BX, CX

literals:
	// Writing too many and keeping a part, even none, saves branches that would be guessed wrong.
	MOVL    $const_maxLiterals, AX
	AT_MOST(DX, AX)
	LEAL    (const_tagLiterals-4)(AX*4), BX
	MOVB    BX, (DI)
	VMOVDQU (R13), Y0
	VMOVDQU 32(R13), Y1
	VMOVDQU Y0, 1(DI)
	VMOVDQU Y1, 33(DI)
	ADDQ    AX, R13
	MOVQ    AX, BX
	NEGQ    BX // which carries unless there are none, and so keeps the tag
	ADCQ    AX, DI
	SUBQ    AX, DX
	JNE     literals

	MOVQ R8, R13
	MOVL R15, 1(DI)
	CMPQ CX, $const_maxCopy
	JGT  repeat
	LEAL (const_tagCopy-4)(CX*4), BX
	MOVB BX, (DI)
	ADDQ $5, DI
	JMP  probe

repeat:
	MOVB $((const_maxCopy-const_leastShort-1)<<2|const_tagCopy), (DI)
	SUBQ $const_maxCopy, CX
	CMPQ CX, $(const_leastLong-const_leastShort)
	JGE  long
	MOVW $const_shortRepeat, 5(DI)
	MOVB CX, 7(DI)
	ADDQ $8, DI
	JMP  probe

long:
	SUBQ $(const_leastLong-const_leastShort), CX
	MOVW $const_longRepeat, 5(DI)
	MOVW CX, 7(DI)
	ADDQ $9, DI
	JMP  probe

finish:
	SUBQ dst_base+8(FP), DI
	SUBQ SI, R13
	MOVQ DI, written+56(FP)
	MOVQ R13, done+64(FP)
	VZEROUPPER
	RET
