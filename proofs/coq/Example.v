(** The worked example of the specification meets every obligation, so they can be met together. *)
Require Import Certificate.

Definition of_list (entries : list R) : vector := fun i => nth i entries 0.
Definition of_rows (rows : list (list R)) : nat -> vector := fun j => of_list (nth j rows []).
Definition step (x : R) : R := x / 2 + x * x / 4.

Definition Q : problem := {|
  states := 1; noises := 0; W := {| low := of_list []; high := of_list [] |};
  f := fun p => of_list [step (p 0%nat)]; f_defined := fun _ => True;
  limits := 2; limit := fun l p => of_list [-2 - p 0%nat; p 0%nat - 2] l
|}.

Definition V : evidence := {|
  T := fun p => of_list [p 0%nat; step (p 0%nat)]; T_defined := fun _ => True;
  core := {|
    size := 2; count := 4;
    terms := of_rows [[-1; 0]; [1; 0]; [0; -1]; [0; 1]]; row_bound := of_list [2; 2; 1/2; 1/2];
    boxed := fun i => Nat.eqb i 0; bounds := {| low := of_list [-2]; high := of_list [2] |}
  |};
  domain_rows := 1; domain_terms := of_rows [[0; 1]]; domain_bound := of_list [1/2];
  fit := {|
    A := of_rows [[0; 1]; [0; 1/2]]; c := of_list []; E := of_rows [];
    Delta := {| low := of_list [0; -1/20]; high := of_list [0; 1/5] |}
  |}
|}.

Ltac positions := let i := fresh "i" in
  intros i ?; destruct i as [|[|[|[|i]]]]; try (exfalso; simpl in *; lia).
Ltac unfolded := cbv -[Rplus Rminus Rmult Rdiv Rinv Ropp Rle Rlt IZR Rlt_dec Rabs lt] in *.
Ltac arithmetic := unfolded; repeat destruct (Rlt_dec _ _); unfold Rabs; repeat destruct (Rcase_abs _); lra.
Ltac linear := split; [positions; arithmetic | split; [positions; try discriminate; intros _; arithmetic | arithmetic]].
Ltac everywhere :=
  exists [Leaf Bounded]; eexists; split; [reflexivity|]; apply Forall_cons; [|constructor]; intros p _ _.

Lemma mismatch : mismatch_shown Q V.
Proof.
  positions; [everywhere; arithmetic|].
  exists [Split 0; Leaf Bounded; Split 0; Leaf Bounded; Leaf (Excluded 0)]. eexists. split; [reflexivity|].
  assert (small : forall x, -2 <= x <= 1 -> 0 <= step x * step x <= 3/4).
  { intros x range. pose proof (Rle_0_sqr (x + 1)).
    assert (-1/4 <= step x <= 3/4) by (unfold step, Rsqr in *; nra). nra. }
  repeat apply Forall_cons; [| | |constructor]; intros p within; specialize (within 0%nat ltac:(simpl; lia));
    specialize (small (p 0%nat)); unfolded.
  - intros _. lra.
  - intros _. lra.
  - split; [lia|nra].
Qed.

Theorem the_example_is_accepted : accepted Q V.
Proof.
  split.
  - positions. simpl. auto.
  - intros p _. positions; try discriminate. intros _. split; [arithmetic|].
    split; right; [exists (single 0 1) | exists (single 1 1)]; (split; [linear|arithmetic]).
  - exists (fun _ => 0). split; [split; [exact I|]|]; positions; arithmetic.
  - positions. exists (single 3 1). linear.
  - positions; [exists (single 0 1) | exists (single 1 1)]; exists (fun _ => 0), (fun _ => 0), (fun _ => 0);
      do 4 (split; [positions; arithmetic|]); everywhere; arithmetic.
  - everywhere. split; exact I.
  - positions; right; (split; [exact mismatch|]);
      [exists (single 2 1) | exists (single 3 1) | exists (single 2 (1/2)) | exists (single 3 (1/2))]; linear.
Qed.
