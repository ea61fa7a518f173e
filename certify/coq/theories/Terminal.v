(** * A plant's terminal cost: certify/checker/further/terminal.py

    V(f(x)) - V(x) + l(x) telescopes to a rise at the point that V's last term sees, which lies in the core. Near the
    target that rise is bounded by slopes, and elsewhere by a cover. *)
Require Export Orbits Growth.

Fixpoint built_inner (a b : list polynomial) : builder polynomial :=
  match a, b with
  | p :: a, q :: b => r <- multiply p q;; rest <- built_inner a b;; done (add r rest)
  | _, _ => done nought
  end.

Fixpoint errors (a b : list polynomial) : list polynomial :=
  match a, b with p :: a, q :: b => sub p q :: errors a b | _, _ => [] end.

Definition built_quadratic (M : list (list polynomial)) (v : list polynomial) : builder polynomial :=
  image <- build_all (fun row => built_inner row v) M;; built_inner v image.

Fixpoint built_greatest (l : list polynomial) : builder polynomial :=
  match l with [] => done (neg (Const Exact.one)) | p :: l => q <- built_greatest l;; larger p q end.

Definition built_within (most : polynomial) (gaps : list polynomial) : builder (list fact) :=
  gaps <- build_all collected gaps;; done (flat_map (fun p => [AtMost (sub p most); AtMost (sub (neg p) most)]) gaps).

Section Built.
  Context (z : positive -> R).
  Notation reals := (map (value z)).

  Lemma yields_inner a : forall b, yields z (built_inner a b) (fun r => value z r = inner (reals a) (reals b)).
  Proof. induction a; intros [|q b]; cbn [built_inner map inner]; build; evaluate; congruence. Qed.

  Lemma value_errors a : forall b, reals (errors a b) = minus (reals a) (reals b).
  Proof. induction a as [|p a IH]; intros [|q b]; cbn [errors map minus]; now rewrite ?value_sub, ?IH. Qed.

  Lemma yields_quadratic M v : yields z (built_quadratic M v) (fun r => value z r = quadratic (map reals M) (reals v)).
  Proof.
    pose proof yields_inner. pose proof (yields_map z _ _ _ M (fun row => yields_inner row v)).
    unfold built_quadratic, quadratic, times. build. rewrite map_map. congruence.
  Qed.

  Lemma yields_greatest l : yields z (built_greatest l) (fun r => Forall (fun p => value z p <= 0) l \/ 0 <= value z r).
  Proof.
    induction l as [|p l IH]; cbn [built_greatest]; build; [auto|]. rewrite Forall_cons_iff, H.
    unfold Rmax. destruct (Rle_dec _ _), H0, (Rle_dec (value z p) 0); auto; right; lra.
  Qed.

  Lemma yields_within most gaps : yields z (built_within most gaps) (fun l =>
    Forall (true_of z) l -> Forall (fun gap => Rabs gap <= value z most) (reals gaps)).
  Proof.
    apply (yields_bind _ _ _ _ _ (yields_map z _ _ _ gaps (yields_collected z))). intros l. apply yields_done.
    intros <- H%Forall_flat_map. apply Forall_map. revert H. apply Forall_impl. intros p.
    rewrite !Forall_cons_iff. cbn [true_of]. rewrite !value_sub, value_neg. intros. apply Rabs_le. lra.
  Qed.

  Lemma yields_matrix M : yields z (build_all (built_values []) M) (fun r => map reals r = map (values []) M).
  Proof. apply yields_map, (yields_values []). Qed.
End Built.
#[global] Hint Resolve yields_quadratic yields_greatest yields_within yields_matrix : yields.

Lemma length_minus a : forall b, length a = length b -> length (minus a b) = length a.
Proof. induction a; intros [|] [=]; simpl; auto. Qed.

(** The blocks are of x. A matrix has a block for each row, of nothing. *)
Record cost := Cost {
  law : block; state_target : block; input_target : block;
  state_weight : list block; input_weight : list block; last_weight : list block;
  allowances : block  (* of nothing: the slack, and how far f and the law may miss a target that is one point *)
}.

Record terminal := Terminal {
  near : growth;
  to_near : block;  (* of x: the y whose state it is *)
  further : block;  (* of x: quantities for the script far from the target *)
  weights_script : script; near_script : script; far_script : script
}.

Section Terminal.
  Context (Q : system) (K : cost) (E : terminal).
  Context (core : list R -> Prop) (built_core : list polynomial -> builder (list polynomial * list fact)).
  Context (core_built : forall z x, yields z (built_core x) (fun r =>
             length x = states Q -> (Forall (true_of z) (snd r) <-> core (map (value z) x)))).
  Let n := states Q.
  Let m := length (outputs (law K)).
  Let f x := successor Q x (centre Q).

  Definition stage (x : list R) : R :=
    quadratic (map (values []) (state_weight K)) (minus x (values [x] (state_target K)))
    + quadratic (map (values []) (input_weight K)) (minus (values [x] (law K)) (values [x] (input_target K))).
  Definition final (x : list R) : R :=
    quadratic (map (values []) (last_weight K)) (minus x (values [x] (state_target K))).
  Let epsilon := (values [] (allowances K)).[0].
  Let rise x := final (f x) - final x + stage x.

  Let xs := map symbol (numbered 0 n).
  Let us := map symbol (numbered n m).
  Let built_matrix := build_all (built_values []).

  (** Each script about the weights has the quantities x - x*, u - u*, and the entries of Q and of R. *)
  Definition built_weights : builder obligations :=
    q <- built_matrix (state_weight K);; r <- built_matrix (input_weight K);; p <- built_matrix (last_weight K);;
    first <- built_quadratic q xs;; second <- built_quadratic r us;; third <- built_quadratic p xs;;
    done (Obligations (xs ++ us ++ concat q ++ concat r) [] [AtMost (neg first); AtMost (neg second);
      AtMost (neg third)]).

  Definition built_rise (x : list polynomial) : builder (polynomial * list polynomial) :=
    w <- built_values [[]] (disturbance_box Q);; step <- built_step Q x w;;
    q <- built_matrix (state_weight K);; r <- built_matrix (input_weight K);; p <- built_matrix (last_weight K);;
    here <- built_values [x] (state_target K);; there <- built_values [fst step] (state_target K);;
    u <- built_values [x] (law K);; steady <- built_values [x] (input_target K);;
      most <- built_values [] (allowances K);;
    first <- built_quadratic q (errors x here);; second <- built_quadratic r (errors u steady);;
    now <- built_quadratic p (errors x here);; later <- built_quadratic p (errors (fst step) there);;
    done (sub (add (sub later now) (add first second)) (nth 0 most nought),
          errors x here ++ errors u steady ++ concat q ++ concat r).

  Definition built_near : builder obligations :=
    x <- built_values [xs] (to_state (near E));; bound <- built_bound Q (near E) xs;; r <- built_rise x;;
    done (Obligations (snd r) [AtMost bound] [AtMost (fst r)]).

  (** Its quantities are y, the core's, and the further ones. It assumes the core, that y is not near, and X. *)
  Definition built_far : builder obligations :=
    x <- built_values [xs] (to_state (near E));; region <- built_region (near E) xs;; beyond <- built_greatest region;;
    now <- built_core x;; allowed <- built_holds [x] (limits Q);; more <- built_values [x] (further E);;
      r <- built_rise x;;
    done (Obligations (xs ++ fst now ++ more) (snd now ++ AtMost (neg beyond) :: allowed) [AtMost (fst r)]).

  Definition terminal_accepted : bool :=
    all (Nat.eqb n) (length (lows (near E)) :: map (fun b => length (outputs b)) [to_near E; state_target K])
    &&& (length (outputs (input_target K)) =? m)%nat
    &&& undoes n (to_state (near E)) (to_near E)
    &&& obliged n m built_weights (weights_script E) &&& obliged n 0 built_near (near_script E)
    &&& growth_accepted Q (near E) &&& obliged n 0 built_far (far_script E).

  Lemma yields_rise z x : yields z (built_rise x) (fun r => value z (fst r) = rise (map (value z) x) - epsilon).
  Proof.
    unfold built_rise, built_matrix, rise, stage, final, epsilon, f, centre. build. cbn [fst map] in *.
    match goal with S : steps_to _ _ _ _ _ |- _ => destruct S as (next & _) end.
    evaluate. rewrite value_nth, !value_errors in *. congruence.
  Qed.
  Local Hint Resolve yields_rise : yields.

  Lemma rise_bounded x : terminal_accepted = true -> core x -> in_X Q x -> rise x <= epsilon.
  Proof.
    intros (((((((sized%Nat.eqb_eq & (counted%Nat.eqb_eq & _)%both)%both & _)%both & trip)%both & _)%both & close)%both
             & grows)%both & far)%both here (X & allowed).
    set (y := values [x] (to_near E)). assert (Y : length y = n) by (unfold y, values; now rewrite map_length).
    pose proof (undoes_sound _ _ _ x trip X) as back. fold y in back.
    clearbody y. destruct (Classical_Prop.classic (in_region (near E) (vec y))) as [within|beyond].
    - apply (obliged_sound _ _ _ _ y [] _ close Y eq_refl). intros z at_y _. fold xs in at_y.
      pose proof (yields_bound Q _ z xs grows) as bound. unfold built_near. build. clear bound.
      cbn [assumed shown map] in *. rewrite !Forall_cons_iff, !Forall_nil_iff, at_y in *. cbn [true_of] in *.
      replace (map (value z) a) with x in * by congruence. rewrite <- sized in *. intuition lra.
    - apply (obliged_sound _ _ _ _ y [] _ far Y eq_refl). intros z at_y _. fold xs in at_y.
      pose proof (core_built z) as built. unfold built_far. build. clear built.
      cbn [assumed shown map] in *. rewrite Forall_app, !Forall_cons_iff, !Forall_nil_iff, at_y in *.
      cbn [true_of] in *.
      rewrite value_neg, <- (map_length (value z) a) in *. replace (map (value z) a) with x in * by congruence.
      enough (value z (fst a5) <= 0) by lra. apply H6. split; [tauto|]. split; [destruct H3; [tauto | lra] | tauto].
  Qed.

  Lemma costs_nonnegative x : terminal_accepted = true -> length x = n -> 0 <= stage x /\ 0 <= final x.
  Proof.
    intros (((((((_ & (_ & (first%Nat.eqb_eq & _)%both)%both)%both & second%Nat.eqb_eq)%both & _)%both & H)%both &
      _)%both
             & _)%both & _)%both X.
    unfold stage, final. set (e := minus x _). set (d := minus (values _ _) _).
    apply (obliged_sound _ _ _ _ e d _ H);
      [unfold e, values; rewrite length_minus; rewrite ?map_length; congruence
      |unfold d, values; rewrite length_minus; rewrite ?map_length; auto|].
    intros z at_e at_d. fold xs in at_e. fold us in at_d. unfold built_weights, built_matrix. build.
    cbn [assumed shown] in *. rewrite !Forall_cons_iff, !Forall_nil_iff in *. cbn [true_of] in *.
    rewrite !value_neg in *.
    rewrite <- at_e, <- at_d.
    repeat match goal with H : map (map _) _ = _ |- _ => rewrite <- H; clear H end. intuition lra.
  Qed.

  Theorem terminal_claim (S : list R -> Prop) J M :
    terminal_accepted = true -> settles f core J S -> (J <=? M)%nat = true ->
    (forall x, core x -> in_X Q x) -> (forall x, S x -> length x = n) ->
    (forall x, S x -> step_defined Q x (centre Q) /\ S (f x)) -> let V := cost_to_go f stage final M in
    forall x, S x -> step_defined Q x (centre Q) /\ 0 <= V x /\ V (f x) - V x + stage x <= epsilon.
  Proof.
    intros ok settled enough%Nat.leb_le allowed counted kept V x here. unfold V. split; [now apply kept | split].
    - clear enough V. revert x here. induction M as [|M IH]; intros x here;
        destruct (costs_nonnegative x ok (counted x here)); [easy|]. now apply Rplus_le_le_0_compat, IH, kept.
    - pose proof (settles_later _ _ _ _ settled M x enough here) as reached.
      eapply Rle_trans; [right | apply (rise_bounded _ ok reached), allowed, reached].
      clear. revert x. induction M as [|M IH]; intros x; [easy|]. cbn [after]. rewrite <- IH. cbn [cost_to_go]. ring.
  Qed.

  (** ** The target, where it is one point, lies in the core and is nearly steady. And the centre of W lies in W *)

  Definition steady (x : list R) : Prop :=
    Forall (fun gap => Rabs gap <= (values [] (allowances K)).[1]) (minus (f x) x) /\
    Forall (fun gap => Rabs gap <= (values [] (allowances K)).[2])
      (minus (values [x] (law K)) (values [x] (input_target K))).

  Definition built_steady (x w : list polynomial) : builder (list fact) :=
    step <- built_step Q x w;; u <- built_values [x] (law K);; wanted <- built_values [x] (input_target K);;
    most <- built_values [] (allowances K);;
    first <- built_within (nth 1 most nought) (errors (fst step) x);;
    second <- built_within (nth 2 most nought) (errors u wanted);; done (first ++ second).

  Lemma yields_steady z x w : yields z (built_steady x w) (fun l =>
    map (value z) w = centre Q -> Forall (true_of z) l -> steady (map (value z) x)).
  Proof.
    unfold built_steady, steady, f. build. cbn [map] in *.
    match goal with S : steps_to _ _ _ _ _ |- _ => destruct S as (next & _) end.
    match goal with H : Forall _ (_ ++ _) |- _ => apply Forall_app in H as (? & ?) end.
    rewrite value_nth, value_errors in *.
    repeat match goal with H : map _ _ = _ |- _ => rewrite <- H; clear H end. auto.
  Qed.

  Definition built_points (with_target : bool) : builder run :=
    x <- built_values [[]] (state_target K);; now <- built_core x;;
    w <- built_values [[]] (disturbance_box Q);; box <- built_holds [w] (disturbance_box Q);;
    gaps <- (if with_target then built_steady x w else done []);;
    done (Run [] (box ++ if with_target then snd now ++ gaps else []) ((length w =? disturbances Q)%nat &&&
      (length x =? n)%nat)).

  Definition points_accepted (with_target : bool) : bool :=
    decide 0 0 (built_points with_target) (fun r g =>
      well_formed r &&& passes (judge_of g (map goal_of (conclusions r))) []).

  Lemma points_sound with_target : points_accepted with_target = true ->
    in_W Q (centre Q) /\ (with_target = true -> let x := values [[]] (state_target K) in core x /\ steady x).
  Proof.
    intros H. destruct (decide_sound _ _ _ _ [] [] H eq_refl eq_refl) as (z & r & g & solved &
      (formed & passed)%both & result & _).
    apply (judge_sound z _ _ _ solved (Forall_nil _)), Forall_map, (Forall_impl _ (goal_of_sound z)) in passed.
    revert formed passed. pattern r. apply result. pose proof (core_built z) as built.
    pose proof (yields_steady z) as gaps. unfold built_points, in_W. clear result.
    pose proof (yields_done z (@nil fact) (fun _ => True) Logic.I) as none.
    destruct with_target; build; clear built gaps none; cbn [well_formed conclusions map] in *;
      apply both in formed as (?%Nat.eqb_eq & ?%Nat.eqb_eq); rewrite ?Forall_app in passed; unfold centre.
    - rewrite <- H2, <- H4, map_length. specialize (H0 H2). tauto.
    - rewrite <- H2, map_length. now split; [tauto|].
  Qed.
End Terminal.
