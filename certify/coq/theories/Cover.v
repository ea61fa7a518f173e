(** * Trees written level by level: certify/checker/enclosing/cover.py, and section 7 of the specification *)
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
  pose proof (solves_resolved z g test solved) as known.
  destruct (Rle_dec 0 (z test)); [rename first into taken; clear second | rename second into taken; clear first];
    (destruct (passes (judge_of _ _) b) eqn:other; [exfalso | exact (IH _ known taken)]);
    apply (judge_sound z _ _ _ solved within), Forall_inv, Forall_inv in other;
    cbn [positive_goal subject fst snd satisfies domain] in other; evaluate in other; lra.
Qed.

(** A leaf that fails is halved again, since the search's arithmetic differs from this. *)
Fixpoint retrying (j : judge) (depth : nat) (b : box) : bool :=
  passes j b |||
  match depth, widest (uses j) b with
  | S depth, Some (v, _) => let parts := halves b v in retrying j depth (fst parts) &&& retrying j depth (snd parts)
  | _, _ => false
  end.

Lemma retrying_finds z j depth : forall b, inside z b -> retrying j depth b = true ->
  exists part, inside z part /\ passes j part = true.
Proof.
  induction depth as [|depth IH]; intros b within; cbn [retrying]; destruct (passes j b) eqn:passed;
    [now exists b | discriminate | now exists b |].
  destruct (widest _ b) as [(v, _)|]; [intros (? & ?)%both | discriminate].
  destruct (halves_have_no_gap z b within v) as [half|half]; apply (IH _ half); assumption.
Qed.

Lemma retrying_sound z g goals cases depth : solves z g ->
  forall b, inside z b -> retrying (by_cases cases g goals) depth b = true -> Forall (met z) goals.
Proof. intros solved b within (part & ? & ?)%(retrying_finds z); eauto using by_cases_sound. Qed.

(** ** Trees *)

Inductive outline := Tip (leaf : token) | Fork (variable : nat) (lower upper : outline).

(** From the last token to the first, with a queue of subtrees: [now], then [later] in reverse. *)
Fixpoint outlined (reversed : list token) (now later : list outline) : option outline :=
  match reversed with
  | [] => match now ++ later with [whole] => Some whole | _ => None end
  | Split v :: reversed =>
    match match now with _ :: _ :: _ => (now, later) | _ => (now ++ rev' later, []) end with
    | (upper :: lower :: now, later) => outlined reversed now (Fork v lower upper :: later)
    | _ => None
    end
  | leaf :: reversed => outlined reversed now (Tip leaf :: later)
  end.

(** What is still to be shown. *)
Inductive tree := Done | Leaf (leaf : token) (b : box) | Node (b : box) (lower upper : tree).

Fixpoint planted (o : outline) (b : box) : tree :=
  match o with
  | Tip leaf => Leaf leaf b
  | Fork v lower upper => let parts := halves b v in Node b (planted lower (fst parts)) (planted upper (snd parts))
  end.

Definition on_tree (tokens : list token) (root : box) (test : tree -> bool) : bool :=
  match outlined (rev' tokens) [] [] with Some o => test (planted o root) | None => false end.

Fixpoint without (shown : token -> box -> bool) (t : tree) : tree :=
  match t with
  | Done => Done
  | Leaf leaf b => if shown leaf b then Done else t
  | Node b lower upper => match without shown lower, without shown upper with
                          | Done, rest | rest, Done => rest
                          | lower, upper => Node b lower upper
                          end
  end.

Fixpoint every (test : token -> box -> bool) (t : tree) : bool :=
  match t with Done => true | Leaf leaf b => test leaf b | Node _ lower upper =>
    every test lower &&& every test upper end.

Fixpoint leaves (t : tree) : N :=
  match t with Done => 0 | Leaf _ _ => 1 | Node _ lower upper => leaves lower + leaves upper end.

(** z lies in a leaf with this token, and in each box above it. *)
Fixpoint located (z : positive -> R) (leaf : token) (t : tree) : Prop :=
  match t with
  | Done => False
  | Leaf own b => own = leaf /\ inside z b
  | Node b lower upper => inside z b /\ (located z leaf lower \/ located z leaf upper)
  end.

Theorem leaves_have_no_gap z tokens root test : inside z root -> on_tree tokens root test = true ->
  exists t leaf, test t = true /\ located z leaf t.
Proof.
  unfold on_tree. destruct (outlined _ _ _) as [o|]; [intros within passed | discriminate].
  enough (exists leaf, located z leaf (planted o root)) as (? & ?) by eauto. clear passed. revert root within.
  induction o as [leaf|v lower IHl upper IHu]; intros b within; [now exists leaf|].
  destruct (halves_have_no_gap z b within v) as [(leaf & ?)%IHl|(leaf & ?)%IHu]; exists leaf; cbn [planted located];
    auto.
Qed.

Lemma every_sound z leaf test t : located z leaf t -> every test t = true -> exists b, inside z b /\ test leaf b = true.
Proof.
  induction t; cbn [located every]; [easy | intros (-> & ?); eauto | intros (_ & [|]) (? & ?)%both; auto].
Qed.

Lemma without_sound z leaf shown t : located z leaf t ->
  located z leaf (without shown t) \/ exists b, inside z b /\ shown leaf b = true.
Proof.
  induction t as [|own b|b lower IHl upper IHu]; cbn [located without]; [easy | |].
  - intros (-> & ?). destruct (shown leaf b) eqn:?; [right | left; split]; eauto.
  - intros (within & [[here|]%IHl|[here|]%IHu]); try (right; assumption); left; clear IHl IHu;
      destruct (without shown lower), (without shown upper);
      first [contradiction | exact here | exact (conj within (or_introl here)) | exact (conj within (or_intror here))].
Qed.

Definition retries : nat := 16.
Definition jumps : nat := 6.
#[global] Opaque retries jumps.

(** A box with from [least] to [most] open leaves gets a model, which settles many of them at little cost. *)
Fixpoint settled (least most : N) (by_model : box -> box -> bool) (alone : judge) (depth : nat) (t : tree) : bool :=
  let rest := settled least most by_model alone in
  match depth, t with
  | S depth, Node b lower upper =>
    let open := leaves t in
    if (least <=? open)%N &&& (open <=? most)%N
    then let shown := by_model b in
         rest depth (without (fun _ => shown) lower) &&& rest depth (without (fun _ => shown) upper)
    else rest depth lower &&& rest depth upper
  | _, _ => every (fun _ => retrying alone retries) t
  end.

Definition meets_goals (sharing : N * N) (g : graph) (goals : list goal) (t : tree) : bool :=
  match t with
  | Done => true
  | _ => settled (fst sharing) (snd sharing) (by_model_on g goals) (by_cases jumps g goals) 200 t
  end.

Lemma meets_goals_sound z sharing g goals leaf t : solves z g -> located z leaf t ->
  meets_goals sharing g goals t = true -> Forall (met z) goals.
Proof.
  intros solved here. assert (alone : forall t, located z leaf t ->
    every (fun _ => retrying (by_cases jumps g goals) retries) t = true -> Forall (met z) goals).
  { intros part there (b & within & passed)%(every_sound _ _ _ _ there).
    exact (retrying_sound _ _ _ _ _ solved _ within passed). }
  unfold meets_goals. generalize 200%nat. intros depth.
  enough (forall t, located z leaf t ->
    settled (fst sharing) (snd sharing) (by_model_on g goals) (by_cases jumps g goals) depth t = true ->
      Forall (met z) goals)
    as any by (specialize (any t here); destruct t; [destruct here | exact any ..]). clear t here.
  induction depth as [|depth IH]; intros [| |b lower upper] here; try exact (alone _ here). cbn [settled].
  destruct here as (within & here). destruct (_ <=? _)%N; [destruct (_ <=? _)%N|]; intros (? & ?)%both;
    [|destruct here as [here|here]; apply (IH _ here); assumption ..].
  destruct here as [here|here]; apply (without_sound _ _ (fun _ => by_model_on g goals b)) in here as
    [here|(part & there & shown)];
    solve [apply (IH _ here); assumption | exact (by_model_sound _ _ _ _ _ solved within there shown)].
Qed.

Definition row_of (leaf : token) : nat := match leaf with Excluded j => S j | _ => O end.

(** Each leaf meets the goals, or strictly violates one of the rows. *)
Definition covered (sharing : N * N) (g : graph) (root : box) (rows : list polynomial) (goals : list goal)
    (tokens : list token) : bool :=
  let aims := goals :: map (fun row => [positive_goal row]) rows in
  on_tree tokens root (fun t =>
    every (fun leaf _ => row_of leaf <? length aims)%nat t
    &&& all (fun j => meets_goals sharing g (nth j aims []) (without (fun leaf _ => negb (row_of leaf =? j)%nat) t))
          (seq 0 (length aims))).

Theorem cover_sound z sharing g root rows goals tokens : solves z g -> inside z root ->
  Forall (fun row => value z row <= 0) rows -> covered sharing g root rows goals tokens = true -> Forall (met z) goals.
Proof.
  intros solved within in_domain (t & leaf & (named & each)%both & here)%(leaves_have_no_gap _ _ _ _ within).
  apply (every_sound _ _ _ _ here) in named as (_ & _ & named%Nat.ltb_lt).
  apply (all_sound _ _ _ (fun _ H => H)) in each. rewrite Forall_forall in each, in_domain.
  specialize (each (row_of leaf) ltac:(apply in_seq; lia)).
  destruct (without_sound _ _ (fun other _ => negb (row_of other =? row_of leaf)%nat) _ here) as [own|(_ & _ & other)];
    [apply (meets_goals_sound _ _ _ _ _ _ solved own) in each | now rewrite Nat.eqb_refl in other].
  destruct (row_of leaf) as [|j]; [exact each | exfalso]. cbn [nth length] in *.
  destruct (proj1 (in_map_iff _ _ _) (nth_In _ [] (proj2 (Nat.succ_lt_mono _ _) named))) as (row & equal & ?%in_domain).
  rewrite <- equal in each. apply Forall_inv, Forall_inv in each. simpl in each. rewrite Exact.real_zero in each. lra.
Qed.
#[global] Opaque covered on_tree.
