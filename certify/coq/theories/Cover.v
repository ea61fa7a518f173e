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

Definition positive_goal (p : polynomial) := Goal p [(Exact.zero, Within Log)].

(** The graph where it is known whether a test is >= 0. *)
Definition resolved (g : graph) (test : positive) (holds : bool) : graph :=
  let branch n := match n with Select t i j =>
    if Pos.eqb t test then Sum (symbol (if holds then i else j)) else n | _ => n end in
  Graph (Map.mapi (fun _ => branch) (nodes g)) (users g) (unused g).

Lemma solves_resolved z g test : solves z g -> solves z (resolved g test (if Rle_dec 0 (z test) then true else false)).
Proof.
  intros solved i n. cbn [resolved nodes]. rewrite Map.gmapi. destruct (Map.find i _) as [m|] eqn:found; intros [= <-].
  rewrite (solved _ _ found). destruct m as [| | | | | |t j k]; try easy.
  destruct (Pos.eqb_spec t test) as [->|]; [|easy].
  cbn [node_value]. rewrite value_symbol. now destruct (Rle_dec _ _).
Qed.

(** Across a jump each branch is judged by itself, since no halving would rule out the values between them. *)
Fixpoint by_cases (depth : nat) (g : graph) (goals : list goal) : judge :=
  let whole := judge_of g goals in
  let tests := flat_map (fun i => match lookup Pi (nodes g) i with Select t _ _ => [t] | _ => [] end) in
  match depth, tests (rev' (snd (needed g (map subject goals)))) with
  | S depth, test :: _ =>
    let above := judge_of g [Goal (symbol test) [(Exact.zero, Within Sqrt)]] in
    let below := judge_of g [positive_goal (sub nought (symbol test))] in
    let first := by_cases depth (resolved g test true) goals in let second :=
      by_cases depth (resolved g test false) goals in
    Judge (uses whole) (fun b => (passes below b ||| passes first b) &&& (passes above b ||| passes second b))
  | _, _ => whole
  end.

Lemma by_cases_sound z goals b depth : inside z b ->
  forall g, solves z g -> passes (by_cases depth g goals) b = true -> Forall (met z) goals.
Proof.
  intros within. induction depth as [|depth IH]; intros g solved; cbn [by_cases]; [now apply judge_sound|].
  destruct (flat_map _ _) as [|test ?]; [now apply judge_sound|]. cbn [passes]. intros (first & second)%both.
  pose proof (solves_resolved z g test solved) as known. rewrite <- orb_lazy_alt, orb_true_iff in first, second.
  destruct (Rle_dec 0 (z test)); [destruct first as [other|] | destruct second as [other|]]; eauto;
    apply (judge_sound z _ _ _ solved within), Forall_inv, Forall_inv in other;
    cbn [positive_goal subject fst snd satisfies domain] in other; autorewrite with real in other; lra.
Qed.

(** A leaf that fails is halved again, since the search's arithmetic differs from this. *)
Fixpoint retrying (j : judge) (depth : nat) (b : box) : bool :=
  passes j b |||
  match depth, widest (uses j) b with
  | S depth, Some (v, _) => let parts := halves b v in retrying j depth (fst parts) &&& retrying j depth (snd parts)
  | _, _ => false
  end.

Lemma retrying_sound z g goals cases depth : solves z g ->
  forall b, inside z b -> retrying (by_cases cases g goals) depth b = true -> Forall (met z) goals.
Proof.
  intros solved. induction depth as [|depth IH]; intros b within; cbn [retrying];
    destruct (passes _ b) eqn:passed; try easy;
    try (intros _; exact (by_cases_sound _ _ _ _ within _ solved passed)).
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
Definition jumps : nat := 6.

(** Each leaf meets the goals, or strictly violates one of the rows. *)
Definition covered (g : graph) (root : box) (rows : list polynomial) (goals : list goal) (tree : list token) : bool :=
  let main := by_cases jumps g goals in
  let violations := map (fun row => by_cases jumps g [positive_goal row]) rows in
  walk (fun leaf b => match leaf with
                      | Excluded j => match nth_error violations j with Some row => retrying row retries b | None =>
                        false end
                      | _ => retrying main retries b
                      end) tree [root] [].

Theorem cover_sound z g root rows goals tree : solves z g -> inside z root ->
  Forall (fun row => value z row <= 0) rows ->
  covered g root rows goals tree = true -> Forall (met z) goals.
Proof.
  unfold covered. generalize retries, jumps. intros depth cases solved within in_domain walked.
  destruct (leaves_have_no_gap z _ _ _ _ walked) as ([v| |j] & b & here & verdict); eauto using retrying_sound.
  destruct (nth_error _ j) eqn:found; [|easy]. apply nth_error_In, in_map_iff in found as (row & <- & listed).
  apply (retrying_sound z _ _ _ _ solved _ here), Forall_inv, Forall_inv in verdict. simpl in verdict.
  rewrite Exact.real_zero in verdict. pose proof (proj1 (Forall_forall _ _) in_domain _ listed). simpl in *. lra.
Qed.
#[global] Opaque covered.
