(** * Trees written level by level: certify/checker/cover.py, and section 7 of the specification *)
Require Export Leaves.

Inductive token := Split (variable : nat) | Bounded | Excluded (row : nat).

Definition one_half := Exact.inv (Exact.of_Z 2).

Fixpoint halves (b : box) (v : nat) : box * box :=
  match b, v with
  | [], _ => ([], [])
  | s :: b, O =>
    let middle := Exact.mul one_half (Exact.add (low s) (high s)) in let near := Range.of_exact middle in
    (Side (input s) (low s) middle (near_low s) near (N.succ (cuts s)) :: b,
     Side (input s) middle (high s) near (near_high s) (N.succ (cuts s)) :: b)
  | s :: b, S v => let parts := halves b v in (s :: fst parts, s :: snd parts)
  end.

Lemma halves_have_no_gap z b : inside z b -> forall v, inside z (fst (halves b v)) \/ inside z (snd (halves b v)).
Proof.
  unfold inside. induction 1 as [|s b here rest IH]; intros [|v]; cbn [halves fst snd]; auto; [|destruct (IH v); auto].
  destruct here as (? & ? & ?). set (middle := Exact.mul _ _).
  destruct (Rle_dec (z (input s)) (real middle)); [left | right]; (constructor; [|easy]); repeat split; simpl;
    auto with range; lra.
Qed.

(** The place of the side that has been halved least, among those that matter. *)
Fixpoint widest (uses : positive -> bool) (b : box) : option (nat * N) :=
  match b with
  | [] => None
  | s :: b =>
    let later := option_map (fun '(v, n) => (S v, n)) (widest uses b) in
    if uses (input s) &&& negb (Exact.eqb (low s) (high s)) &&& match later with Some (_, n) => (cuts s <=? n)%N | _ =>
      true end
    then Some (O, cuts s) else later
  end.

(** A leaf that fails is halved again, since the search's arithmetic differs from this. *)
Fixpoint retrying (j : judge) (depth : nat) (b : box) : bool :=
  passes j b |||
  match depth, widest (uses j) b with
  | S depth, Some (v, _) => let parts := halves b v in retrying j depth (fst parts) &&& retrying j depth (snd parts)
  | _, _ => false
  end.

Lemma retrying_sound z g goals depth : solves z g ->
  forall b, inside z b -> retrying (judge_of g goals) depth b = true -> Forall (met z) goals.
Proof.
  intros solved. induction depth as [|depth IH]; intros b within; cbn [retrying];
    destruct (passes _ b) eqn:passed; eauto using judge_sound; try easy.
  destruct (widest _ b) as [(v, _)|]; [intros (? & ?)%both | easy]. destruct (halves_have_no_gap z b within v); eauto.
Qed.

(** The queue is [now], then [later] in reverse. It must run empty at the last token and not before. *)
Fixpoint walk (borne_out : token -> box -> bool) (tree : list token) (now later : list box) : bool :=
  let queue := match now with [] => (rev_append later [], []) | _ => (now, later) end in
  match tree, fst queue with
  | [], [] => true
  | Split v :: tree, b :: now => let parts := halves b v in
  walk borne_out tree now (snd parts :: fst parts :: snd queue)
  | leaf :: tree, b :: now => borne_out leaf b &&& walk borne_out tree now (snd queue)
  | _, _ => false
  end.

Theorem leaves_have_no_gap z borne_out tree : forall now later, walk borne_out tree now later = true ->
  Exists (inside z) now \/ Exists (inside z) later -> exists leaf b, inside z b /\ borne_out leaf b = true.
Proof.
  assert (turn : forall now later, Exists (inside z) now \/ Exists (inside z) later ->
    exists b rest others, match now with [] => (rev_append later [], []) | _ => (now, later) end = (b :: rest, others)
                          /\ (inside z b \/ Exists (inside z) rest \/ Exists (inside z) others)).
  { intros [|b now] later [H|H]; try (now inversion H); [|exists b, now, later; rewrite ?Exists_cons in H; tauto ..].
    rewrite <- rev_alt. apply Exists_rev in H. destruct H as [b rest|b rest]; exists b, rest, []; auto. }
  induction tree as [|leaf tree IH]; intros now later walked (b & rest & others & queue & somewhere)%turn;
    cbn [walk] in walked; rewrite queue in walked; [easy|]. cbn [fst snd] in walked.
  destruct leaf as [v| |]; [|apply both in walked as (? & ?); destruct somewhere; eauto ..].
  apply (IH _ _ walked). destruct somewhere as [here|[|]]; auto. destruct (halves_have_no_gap z b here v); auto.
Qed.

Definition retries : nat := 16.

Definition positive_goal (p : polynomial) := Goal p [(Exact.zero, Within Log)].

(** Each leaf meets the goals, or strictly violates one of the rows. *)
Definition covered (g : graph) (root : box) (rows : list polynomial) (goals : list goal) (tree : list token) : bool :=
  let main := judge_of g goals in
  let violations := map (fun row => judge_of g [positive_goal row]) rows in
  walk (fun leaf b => match leaf with
                      | Excluded j => match nth_error violations j with Some row => retrying row retries b | None =>
                        false end
                      | _ => retrying main retries b
                      end) tree [root] [].

Theorem cover_sound z g root rows goals tree : solves z g -> inside z root ->
  Forall (fun row => value z row <= 0) rows ->
  covered g root rows goals tree = true -> Forall (met z) goals.
Proof.
  unfold covered. generalize retries. intros depth solved within in_domain walked.
  destruct (leaves_have_no_gap z _ _ _ _ walked) as ([v| |j] & b & here & verdict); eauto using retrying_sound.
  destruct (nth_error _ j) eqn:found; [|easy]. apply nth_error_In, in_map_iff in found as (row & <- & listed).
  apply (retrying_sound z _ _ _ solved _ here), Forall_inv, Forall_inv in verdict. simpl in verdict.
  rewrite Exact.real_zero in verdict. pose proof (proj1 (Forall_forall _ _) in_domain _ listed). simpl in *. lra.
Qed.
#[global] Opaque covered.
