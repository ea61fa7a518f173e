(** * From facts to facts, by the rules of the format

    The exporter writes a certificate's evidence as a script, each of whose steps proves that some quantities are <= 0.
    Nothing in a script is trusted. *)
From Coq Require Export Uint63.
Require Export Branches Cover Multipliers.
Export R_sqrt.  (* Uint63 has a [sqrt] too *)
Local Open Scope R_scope.

(** ** Numbers and sums as a file holds them. Coq reads machine integers far faster than any other numerals *)

(** [P m e] is m / 10^e, and [M m e] is its negative. *)
Inductive number := P (m e : int) | M (m e : int) | Ratio (n d : Z).

(** [Term c i rest] is c z_i + rest, and [Factor i a rest] is z_i a + rest. *)
Inductive sum := Zero | Just (c : number) | Term (c : number) (i : int) (rest : sum) | Factor (i : int) (a rest : sum).

Definition ratio (c : number) : Z * Z :=
  match c with P m e => (to_Z m, 10 ^ to_Z e) | M m e => (- to_Z m, 10 ^ to_Z e) | Ratio n d => (n, d) end%Z.
Definition number_value (c : number) : R := IZR (fst (ratio c)) / IZR (snd (ratio c)).

Definition position (i : int) : nat := Z.to_nat (to_Z i).

Fixpoint sum_value (z : list R) (s : sum) : R :=
  match s with
  | Zero => 0
  | Just c => number_value c
  | Term c i rest => number_value c * nth (position i) z 0 + sum_value z rest
  | Factor i a rest => nth (position i) z 0 * sum_value z a + sum_value z rest
  end.

Definition exact (c : number) : Exact.t :=
  let r := ratio c in Exact.mul (Exact.of_Z (fst r)) (Exact.inv (Exact.of_Z (snd r))).

Lemma real_exact c : real (exact c) = number_value c.
Proof. unfold exact. now evaluate. Qed.

Fixpoint read (z : int -> polynomial) (s : sum) : polynomial :=
  match s with
  | Zero => nought
  | Just c => Const (exact c)
  | Term c i rest => add (scale (exact c) (z i)) (read z rest)
  | Factor i a rest => add (mul (z i) (read z a)) (read z rest)
  end.

Definition entry (l : list polynomial) (i : int) : polynomial := nth (position i) l nought.

Lemma value_nth z l k : value z (nth k l nought) = nth k (map (value z) l) 0.
Proof. now rewrite <- (value_nought z), map_nth. Qed.

Lemma value_read z l s : value z (read (entry l) s) = sum_value (map (value z) l) s.
Proof.
  unfold entry. induction s; cbn [read sum_value]; evaluate; rewrite ?real_exact, ?value_nth; congruence.
Qed.

(** Several tokens to an integer, as its digits in some base from the lowest up, below a leading 1. *)
Definition tokens (base : int) (words : list int) : list token :=
  let token digit := if (digit =? 0)%uint63 then Bounded
                     else if is_even digit then Excluded (position (digit / 2 - 1)%uint63) else Split
                       (position (digit / 2)%uint63) in
  let fix digits (most : nat) (word : int) :=
    match most, (word <? base)%uint63 with
    | S most, false => token (word mod base)%uint63 :: digits most (word / base)%uint63
    | _, _ => []
    end in
  flat_map (digits 63%nat) words.

(** ** Scripts *)

(** What a run assumes or must show. A guard names the node of its operation too, to tell which cover meets it. *)
Inductive fact := AtMost (p : polynomial) | Below (p : polynomial) | Guard (op : operation)
  (argument result : positive).

Definition true_of (z : positive -> R) (f : fact) : Prop :=
  match f with AtMost p => value z p <= 0 | Below p => value z p < 0 | Guard op i _ => domain op (z i) end.

(** A sum over the run's quantities, or one of the inequalities that it must show. *)
Inductive claim := Own (s : sum) | Target (k : int).

(** Multipliers are a sum over the slacks of the known facts, so a product of facts will do too. *)
Inductive step :=
  | Linear (c : claim) (multipliers : sum)
  | Algebra (c : claim) (multipliers : sum)
  (* The quadratic rule, in which the values of some observables stay symbols. *)
  | Squares (c : claim) (multipliers : sum) (closed : list int)
  | Square (s : sum)  (* -s^2 <= 0 *)
  | Pieces (c : claim) (from : list int)
  | Root (sides : list (int * (number * sum) * (number * sum)))
  | Bound (quantity : int) (low high : number * sum)
  (* A claim with a width is also shown to be >= -width. With [last], the cover takes every guard that is left. *)
  | Cover (claims : list (claim * sum * option number)) (rows : list int) (last : bool) (sharing : N * N) (base : int)
      (tree : list int)
  (* Where the gap is < 0, and where it is >= 0. Each branch knows that as its first new fact, and ends in the claim. *)
  | Cases (c gap : claim) (under over : list step)
  (* Any claim, if this fact says that 1 <= 0, or that the gap of a branch under it is >= 0. *)
  | Absurd (c : claim) (fact : int).

Definition key (i : int) : positive := Z.to_pos (to_Z i + 1).
Definition table (l : list polynomial) : Map.t polynomial :=
  snd (fold_left (fun '(i, t) p => (Pos.succ i, Map.add i p t)) l (1%positive, Map.empty _)).

(** Each known fact is held as its slack, which is >= 0. *)
Record state := State { slacks : Map.t polynomial; count : positive; known_bounds : bounds; open_guards : list fact }.

Definition slack (s : state) (i : int) : polynomial := lookup nought (slacks s) (key i).
Definition learn (s : state) (p : polynomial) : state :=
  State (Map.add (count s) (neg p) (slacks s)) (Pos.succ (count s)) (known_bounds s) (open_guards s).
Definition with_bounds (s : state) (B : bounds) := State (slacks s) (count s) B (open_guards s).

(** A negative multiplier counts for nothing. *)
Fixpoint combination (s : state) (multipliers : sum) : polynomial :=
  let weight c := Exact.max (exact c) Exact.zero in
  match multipliers with
  | Zero => nought
  | Just c => Const (weight c)
  | Term c i rest => add (scale (weight c) (slack s i)) (combination s rest)
  | Factor i a rest => add (mul (slack s i) (combination s a)) (combination s rest)
  end.

Definition goal_of (f : fact) : goal :=
  match f with
  | AtMost p => Goal p [(Exact.zero, NotPositive)]
  | Below p => positive_goal (neg p)
  | Guard op i _ => Goal (symbol i) [(Exact.zero, Within op)]
  end.

Lemma goal_of_sound z f : met z (goal_of f) -> true_of z f.
Proof.
  destruct f; intros H%Forall_inv; cbn [goal_of positive_goal subject fst snd satisfies domain] in H;
    evaluate in H; rewrite Rminus_0_r in H; simpl; auto; lra.
Qed.

(** A strict inequality is shown with the margin of the problem file's reader. *)
Definition margin := Const (Exact.inv (Exact.of_Z 1000000000000)).
Definition excesses (strict : polynomial) : list fact -> list polynomial :=
  flat_map (fun f => match f with AtMost p => [p] | Below p => [add p strict] | _ => [] end).

Definition same_guard (f h : fact) : bool :=
  match f, h with Guard op i _, Guard other j _ => Pos.eqb i j &&& operation_beq op other | _, _ => false end.

Record sound (z : positive -> R) (conclusion : Prop) (s : state) : Prop := {
  slacks_hold : forall i, 0 <= value z (lookup nought (slacks s) i);
  bounds_hold : in_bounds z (known_bounds s);
  guards_suffice : Forall (true_of z) (open_guards s) -> conclusion
}.
Arguments slacks_hold {z conclusion}.
Arguments bounds_hold {z conclusion}.

Lemma learn_sound z G s p : sound z G s -> value z p <= 0 -> sound z G (learn s p).
Proof.
  intros [] H. split; simpl; auto. apply (lookup_add (fun _ p => 0 <= value z p)); [easy | rewrite value_neg; lra].
Qed.

Definition keeps_sound (z : positive -> R) (run : graph -> list polynomial -> state -> list step -> option state) :=
  forall G g negative s steps t, solves z g -> Forall (fun p => value z p < 0) negative -> sound z G s ->
    run g negative s steps = Some t -> sound z G t.

Section Run.
  Context (g : graph) (inputs : list positive) (quantities targets : Map.t polynomial).
  (* Some quantities that are < 0, and how the steps of a branch are performed. *)
  Context (negative : list polynomial) (within : graph -> list polynomial -> state -> list step -> option state).

  Definition quantity_at (i : int) : polynomial := lookup nought quantities (key i).
  Definition node_at (i : int) : positive := match quantity_at i with Horner j _ _ => j | _ => 1%positive end.
  Definition claimed (c : claim) : polynomial :=
    match c with Own s => read quantity_at s | Target k => lookup nought targets (key k) end.

  (** What is left may be a constant such as pi - 4. *)
  Definition by_algebra (p : polynomial) : bool :=
    let q := multiply_out g [] p in never_positive (fuel g) q ||| passes (judge_of g [goal_of (AtMost q)]) [].

  Definition by_pieces (p : polynomial) (known : list polynomial) : bool :=
    let among known p := existsb (fun k => never_positive 0 (collect g (sub p k))) (nought :: known) in
    among known p ||| all (among (flat_map (pieces g (fuel g)) known)) (pieces g (fuel g) p).

  Definition faces_of (s : state) (side : int * (number * sum) * (number * sum)) : faces :=
    let '(i, (l, first), (u, second)) := side in let j := node_at i in
    Faces j (exact l) (exact u) (add (sub (Const (exact l)) (symbol j)) (combination s first))
      (add (sub (symbol j) (Const (exact u))) (combination s second)).

  Definition root (s : state) : box :=
    flat_map (fun i => match Map.find i (known_bounds s) with Some (l, u) => [new_side i l u] | None => [] end) inputs.

  Definition cover_goal (s : state) (c : claim * sum * option number) : goal :=
    match c with
    | (c, multipliers, None) =>
      Goal (collect g (add (claimed c) (combination s multipliers))) [(Exact.zero, NotPositive)]
    | (c, _, Some width) => Goal (collect g (claimed c)) [(Exact.zero, NotPositive);
      (Exact.neg (exact width), Within Sqrt)]
    end.

  Definition cover_facts (c : claim * sum * option number) : list polynomial :=
    let p := claimed (fst (fst c)) in
    match snd c with None => [p] | Some width => [p; sub (neg p) (Const (exact width))] end.

  Definition perform (s : state) (next : step) : option state :=
    let provided (ok : bool) s := if ok then Some s else None in
    match next with
    | Linear c m => let p := claimed c in provided (absorbed (known_bounds s) (add p (combination s m))) (learn s p)
    | Algebra c m => let p := claimed c in provided (by_algebra (add p (combination s m))) (learn s p)
    | Squares c m closed =>
      let p := claimed c in
      let closed := flat_map (fun i => arguments (lookup Pi (nodes g) (node_at i))) closed in
      provided (never_positive (fuel g) (multiply_out g closed (add p (combination s m)))) (learn s p)
    | Square a => let p := read quantity_at a in Some (learn s (neg (mul p p)))
    | Pieces c from => let p := claimed c in provided (by_pieces p (map (fun i => neg (slack s i)) from)) (learn s p)
    | Root sides => let sides := map (faces_of s) sides in provided (box_proved sides) (with_bounds s (box_of sides))
    | Bound i l u =>
      let side := faces_of s (i, l, u) in
      provided (by_algebra (below side) &&& by_algebra (above side))
        (with_bounds s (Map.add (place side) (least side, most side) (known_bounds s)))
    | Absurd c i =>
      let p := slack s i in
      provided (existsb (same p) (neg (Const Exact.one) :: negative)) (learn s (claimed c))
    | Cases c gap under over =>
      let p := claimed c in let d := claimed gap in
      let shown row (strict : bool) steps :=
        match within (on_one_side g row strict) (if strict then row :: negative else negative)
                (learn (State (slacks s) (count s) (known_bounds s) []) row) steps with
        | Some t => same p (neg (lookup nought (slacks t) (Pos.pred (count t))))
        | None => false
        end in
      provided (shown d true under &&& shown (neg d) false over) (learn s p)
    | Cover claims rows last sharing base tree =>
      let used := fst (needed g (map (fun c => claimed (fst (fst c))) claims)) in
      let mine f := last ||| match f with Guard _ _ i => Map.mem i used | _ => false end in
      let goals := map (cover_goal s) claims ++ map goal_of (filter mine (open_guards s)) in
      provided (match goals with
                | [] => true
                | _ => covered sharing g (root s) (map (fun i =>
                  collect g (neg (slack s i))) rows) goals (tokens base tree)
                end)
        (fold_left learn (flat_map cover_facts claims)
           (State (slacks s) (count s) (known_bounds s) (filter (fun f => negb (mine f)) (open_guards s))))
    end.

  Fixpoint perform_all (s : state) (steps : list step) : option state :=
    match steps with
    | [] => Some s
    | next :: steps => match perform s next with Some s => perform_all s steps | None => None end
    end.

  Context (z : positive -> R) (solved : solves z g) (conclusion : Prop).

  Let branch_sound := sound z True.
  Notation sound := (sound z conclusion).

  Lemma learn_all l : Forall (fun p => value z p <= 0) l -> forall s, sound s -> sound (fold_left learn l s).
  Proof. induction 1; simpl; auto using learn_sound. Qed.

  Lemma known_fact s i : sound s -> value z (neg (slack s i)) <= 0.
  Proof. intros ok. rewrite value_neg. pose proof (slacks_hold _ ok (key i)). unfold slack. lra. Qed.

  Lemma taken_off s m p : sound s -> value z p <= value z (add p (combination s m)).
  Proof.
    intros ok. rewrite value_add. enough (0 <= value z (combination s m)) by lra.
    induction m; cbn [combination]; evaluate; unfold slack;
      auto using Rle_refl, Rplus_le_le_0_compat, Rmult_le_pos, Rmax_r, (slacks_hold _ ok).
  Qed.

  Lemma by_algebra_sound p : by_algebra p = true -> value z p <= 0.
  Proof.
    unfold by_algebra. rewrite <- (value_multiply_out z g solved [] p).
    destruct (never_positive _ _) eqn:squares; [eauto using never_positive_sound|].
    intros H. exact (goal_of_sound _ (AtMost _) (Forall_inv (judge_sound _ _ _ _ solved (Forall_nil _) H))).
  Qed.

  Lemma by_pieces_sound p known : Forall (fun k => value z k <= 0) known -> by_pieces p known = true -> value z p <= 0.
  Proof.
    assert (among : forall known p, Forall (fun k => value z k <= 0) known ->
              existsb (fun k => never_positive 0 (collect g (sub p k))) (nought :: known) = true -> value z p <= 0).
    { intros l q H (k & listed & gap%(never_positive_sound z))%existsb_exists.
      rewrite value_collect, value_sub in gap by easy. rewrite Forall_forall in H.
      destruct listed as [<-|listed%H]; rewrite ?value_nought in gap; lra. }
    intros H. unfold by_pieces. destruct (existsb _ _) eqn:whole; [eauto|]. intros split.
    apply (pieces_sound z g solved (fuel g)). revert split. apply all_sound. intros q. apply among, Forall_flat_map.
    revert H. apply Forall_impl. intros k. now apply pieces_sound.
  Qed.

  Lemma faces_sound s side : sound s -> let f := faces_of s side in
    real (least f) - z (place f) <= value z (below f) /\ z (place f) - real (most f) <= value z (above f).
  Proof.
    intros ok. destruct side as ((i, (l, first)), (u, second)). cbn.
    split; (eapply Rle_trans; [|now apply taken_off]); evaluate; lra.
  Qed.

  Lemma in_root s : sound s -> inside z (root s).
  Proof.
    intros ok. apply Forall_flat_map, Forall_forall. intros i _.
    destruct (Map.find _ _) as [(l, u)|] eqn:found; [|easy].
    constructor; [apply on_new_side | easy]. destruct (bounds_hold _ ok _ _ _ found). lra.
  Qed.

  Lemma cover_goal_sound s c : sound s -> met z (cover_goal s c) -> Forall (fun p => value z p <= 0) (cover_facts c).
  Proof.
    intros ok. destruct c as ((c, m), [width|]); unfold met, cover_facts; cbn [cover_goal subject demands fst snd];
      rewrite (value_collect _ _ solved); intros H; pose proof (Forall_inv H) as upper.
    - apply Forall_inv_tail, Forall_inv in H. cbn [satisfies domain fst snd] in *. evaluate in *.
      repeat (apply Forall_cons; [evaluate; lra|]). constructor.
    - cbn [satisfies fst snd] in upper. rewrite Exact.real_zero in upper. pose proof (taken_off s m (claimed c) ok).
      apply Forall_cons; [lra | constructor].
  Qed.

  Context (strict : Forall (fun p => value z p < 0) negative) (nested : keeps_sound z within).

  Theorem perform_sound s next t : sound s -> perform s next = Some t -> sound t.
  Proof.
    intros ok. destruct next as [c m|c m|c m closed|a|c from|sides|i l u|claims rows last sharing base tree|c gap under
      over|c i];
      cbv beta iota zeta delta [perform];
      try match goal with |- (if ?test then Some ?s else _) = _ -> _ =>
        destruct test eqn:accepted; [intros result; enough (sound s) by congruence; clear result | discriminate] end.
    - apply learn_sound, (Rle_trans _ _ _ (taken_off s m _ ok)), (linear_proof_sound _ _ _ (bounds_hold _ ok)); easy.
    - now apply learn_sound, (Rle_trans _ _ _ (taken_off s m _ ok)), by_algebra_sound.
    - apply (never_positive_sound z) in accepted. rewrite value_multiply_out in accepted by easy.
      now apply learn_sound, (Rle_trans _ _ _ (taken_off s m _ ok)).
    - intros [= <-]. apply learn_sound; [easy|]. evaluate. nra.
    - apply learn_sound; [easy|]. revert accepted. apply by_pieces_sound, Forall_map, Forall_forall.
      auto using known_fact.
    - split; try apply ok. apply (box_sound _ _ accepted). intros f (side & <- & _)%in_map_iff. now apply faces_sound.
    - split; try apply ok. apply in_grown_add; [apply ok|]. destruct (faces_sound s (i, l, u) ok).
      apply both in accepted as (?%by_algebra_sound & ?%by_algebra_sound). unfold grown. lra.
    - set (goals := _ ++ _) in accepted. assert (shown : Forall (met z) goals).
      { destruct goals; [easy|]. revert accepted. apply cover_sound; auto using in_root.
        apply Forall_map, Forall_forall. intros i _. rewrite value_collect by easy. now apply known_fact. }
      apply Forall_app in shown as (own & guards). rewrite Forall_map in own, guards. apply learn_all.
      + apply Forall_flat_map. revert own. apply Forall_impl. intros c. now apply cover_goal_sound.
      + split; try apply ok. cbn [open_guards]. intros others. apply ok. rewrite Forall_forall in *. intros f listed.
        specialize (guards f). specialize (others f). rewrite filter_In in guards, others.
        destruct (last ||| _); auto using goal_of_sound.
    - apply learn_sound; [exact ok|]. apply both in accepted as (first & second).
      assert (start : forall row, value z row <= 0 ->
        branch_sound (learn (State (slacks s) (count s) (known_bounds s) []) row))
        by (intros row; apply learn_sound; split; [apply ok | apply ok | easy]).
      destruct (Rlt_dec (value z (claimed gap)) 0); [clear second; rename first into shown | clear first;
        rename second into shown];
        (destruct (within _ _ _ _) as [u|] eqn:run; [apply (nested True) in run | discriminate]);
        try (rewrite (same_sound z _ _ shown), value_neg; pose proof (slacks_hold _ run (Pos.pred (count u))); lra);
        try apply solves_on_one_side; try apply start; try rewrite value_neg; auto; lra.
    - exfalso. apply existsb_exists in accepted as (p & listed & equal%(same_sound z)).
      pose proof (slacks_hold _ ok (key i)). rewrite Forall_forall in strict. unfold slack in equal.
      destruct listed as [<-|?%strict]; evaluate in equal; lra.
  Qed.

  Lemma perform_all_sound steps : forall s t, sound s -> perform_all s steps = Some t -> sound t.
  Proof.
    induction steps as [|next steps IH]; simpl; intros s t ok; [now intros [= <-]|].
    destruct (perform s next) eqn:performed; [exact (IH _ _ (perform_sound _ _ _ ok performed)) | discriminate].
  Qed.
End Run.

Fixpoint performed (inputs : list positive) (quantities targets : Map.t polynomial) (depth : nat) g negative :=
  match depth with
  | O => fun _ _ => None
  | S depth => perform_all g inputs quantities targets negative (performed inputs quantities targets depth)
  end.

Lemma performed_sound z inputs quantities targets depth : keeps_sound z (performed inputs quantities targets depth).
Proof. induction depth; intros G g negative s steps t solved strict; [easy | now apply perform_all_sound]. Qed.

Definition deepest : nat := 100.  (* cases within each other *)

(** The steps, and for each inequality to be shown, the number of the fact that it became. *)
Record script := Script { steps : list step; results : list int }.

Fixpoint reached (s : state) (targets : list polynomial) (results : list int) : bool :=
  match targets, results with
  | [], _ => true
  | p :: targets, i :: results => same p (neg (slack s i)) &&& reached s targets results
  | _, [] => false
  end.

(** The inequalities among the assumptions are the first facts. *)
Definition proves (g : graph) (inputs : list positive) (quantities : list polynomial) (assumed shown : list fact)
    (proof : script) : bool :=
  let targets := excesses margin shown in
  let open := filter (fun f => match f with Guard _ _ _ => negb (existsb (same_guard f) assumed) | _ =>
    false end) shown in
  let start := fold_left learn (excesses nought assumed) (State (Map.empty _) 1 (Map.empty _) open) in
  match performed inputs (table quantities) (table targets) deepest g [] start (steps proof) with
  | Some s => match open_guards s with [] => reached s targets (results proof) | _ => false end
  | None => false
  end.

Theorem proves_sound g inputs quantities assumed shown proof z : proves g inputs quantities assumed shown proof = true
  ->
  solves z g -> Forall (true_of z) assumed -> Forall (true_of z) shown.
Proof.
  unfold proves. set (open := filter _ shown). intros accepted solved hypotheses. rewrite Forall_forall in hypotheses.
  destruct (performed _ _ _ _ _ _ _ _) as [s|] eqn:run; [|easy].
  apply (performed_sound z _ _ _ _ (Forall (true_of z) open) _ _ _ _ _ solved (Forall_nil _)) in run.
  - assert (guards := guards_suffice _ _ _ run).
    destruct (open_guards s); [specialize (guards (Forall_nil _)) | easy].
    assert (targets : Forall (fun p => value z p <= 0) (excesses margin shown)).
    { revert accepted. generalize (results proof). induction (excesses margin shown) as [|p ? IH]; [easy|].
      intros [|i ?]; [easy|]. intros (equal & ?)%both. constructor; [|eauto].
      rewrite (same_sound z _ _ equal). eapply known_fact, run. }
    apply Forall_flat_map in targets. rewrite Forall_forall in *. intros f listed. specialize (targets f listed).
    destruct f as [p|p|op i result]; [now apply Forall_inv in targets | |].
    + apply Forall_inv in targets. unfold margin in targets. evaluate in targets. simpl. lra.
    + destruct (existsb (same_guard (Guard op i result)) assumed) eqn:given.
      * apply existsb_exists in given as ([| |other j ?] & H%hypotheses & equal); try easy.
        now apply both in equal as (->%Pos.eqb_eq & ->%internal_operation_dec_bl).
      * apply guards, filter_In. now rewrite given.
  - apply learn_all.
    + apply Forall_flat_map, Forall_forall. intros [p|p|] H%hypotheses; simpl in H; constructor; auto.
      evaluate. lra.
    + split; simpl; [intros i; unfold lookup; rewrite Map.gempty, value_nought; lra | apply in_grown_empty | easy].
Qed.
#[global] Opaque proves.
